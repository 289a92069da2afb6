import { isWrapped, wrapData } from "../record/codec.ts";
import type { LocalDraft } from "../record/draft.ts";
import type { OnFailure } from "../record/job-options.ts";
import { type SettledJob, settledData } from "../record/settled-job.ts";
import { inspectPages } from "./reads.ts";
import { items } from "./script.ts";
import type { Store } from "./store.ts";

/** lua/features/letters.lua says what each kind does. */
export interface Letter {
  kind:
    | "news"
    | "ask"
    | "rejoin"
    | "forget"
    | "cancel"
    | "revive"
    | "decision"
    | "doubt"
    | "failure"
    | "settled";
  /** How many texts it has. */
  lines?: number;
  /** Of an edge: the address of the job that it is for, and the id of the one that it is from. */
  to?: string;
  from?: string;
  /** News, as `Graph.newsOf` has it. `gone` says that the job has been removed, and `asked` that this is an answer. */
  word?: string;
  failed?: boolean;
  reason?: string;
  root?: string;
  gone?: boolean;
  asked?: boolean;
  /** The word that the one who asks has heard last. */
  knows?: string;
  role?: string;
  /** A gate's id, and how it has closed. */
  gate?: string;
  state?: string;
}

/** From lua/features/failures.lua. Its text is the job's data. */
interface FailureLetter extends Letter {
  from: string;
  name: string;
  code?: string;
  onFailure: OnFailure<number>;
  /** That of the job to add. */
  jobId: string;
}

/** From lua/features/tally.lua. Its text is the counts. */
interface SettledLetter extends Letter {
  reference: string;
  /** A `SettledJob`, as JSON. */
  job: string;
  jobId: string;
}

/** Whether it is delivered as an add. */
export const addsJob = ({ kind }: Letter): boolean => kind === "failure" || kind === "settled";

export interface Posted {
  number: number;
  letter: Letter;
  texts: string[];
}

export interface Collected {
  letters: Posted[];
  /** The number of the latest letter that has been posted, and the last parcel that these are from. */
  last: number;
  cursor: string | undefined;
}

const MAX_PARCELS = 100;

function unpack(sender: string, name: string, parcel: string, shift: number): Posted[] {
  const [head = "", ...lines] = parcel.split("\n");
  const letters = items(JSON.parse(head) as Letter[]);
  let line = 0;
  return letters.map((letter, i) => {
    const number = Number(name) - letters.length + 1 + i;
    const texts = lines.slice(line, line + (letter.lines ?? 0));
    line += texts.length;
    // The id goes along into an export, so importing that twice adds one job.
    if (addsJob(letter)) (letter as FailureLetter).jobId ??= `${letter.kind}:${sender}:${number}`;
    return { number: number + shift, letter, texts };
  });
}

interface CollectOptions {
  received?: number;
  cursor?: string;
  count?: number;
  /** Give only letters that the replicas have, so that no failover can undo what another queue has heard. */
  durable?: boolean;
}

interface CollectAnswer {
  names: string[];
  last?: string;
  shift?: string;
}

/** Drops the letters for `to` up to the number `received`, and gives the next ones. */
export async function collect(
  store: Store,
  to: string,
  { received, cursor, count = MAX_PARCELS, durable }: CollectOptions,
): Promise<Collected> {
  const request = { to, received: received?.toString(), cursor, count, durable };
  const { answer, texts } = await (durable
    ? store.call<CollectAnswer>("collect", request, { durable })
    : store.read<CollectAnswer>("collect", request));
  const [names, shift] = [items(answer.names), Number(answer.shift ?? 0)];
  return {
    letters: names.flatMap((name, i) => unpack(store.name, name, texts[i] as string, shift)),
    last: Number(answer.last ?? 0) + shift,
    cursor: names.at(-1),
  };
}

function settledDraft({ reference, job: text, jobId }: SettledLetter, counts: string): LocalDraft {
  const job = JSON.parse(text) as SettledJob<number>;
  const data = JSON.stringify(settledData(job, reference, JSON.parse(counts)));
  return { id: jobId, name: job.name, options: { ...job.opts, jobId }, data };
}

/** The job that a letter asks for. */
export function draftOf({ letter, texts }: Posted, sender: string): LocalDraft {
  if (letter.kind === "settled") return settledDraft(letter as SettledLetter, texts[0] ?? "");
  const { from, name, reason = "", code, onFailure, jobId } = letter as FailureLetter;
  const data = wrapData({ id: from, queue: sender, name, reason, code }, texts[0] ?? "");
  return {
    id: jobId,
    name: onFailure.name,
    options: { ...onFailure.opts, jobId },
    data,
    wrapped: isWrapped(data),
  };
}

/** The queues that a queue has letters for. */
export async function receiversOf(store: Store): Promise<string[]> {
  const receivers: string[] = [];
  for await (const page of inspectPages<string>(store, "outboxes")) receivers.push(...page);
  return receivers;
}

/** The letters that are yet to be delivered. */
export async function* undelivered(store: Store): AsyncGenerator<Posted & { to: string }> {
  for (const to of await receiversOf(store)) {
    let cursor: string | undefined;
    do {
      const page = await collect(store, to, { cursor });
      for (const posted of page.letters) yield { ...posted, to };
      cursor = page.cursor;
    } while (cursor !== undefined);
  }
}

/** Delivers what other clients have left, as far as that can be done. */
export async function deliverAll(store: Store): Promise<void> {
  await store.peers.deliver(store, await receiversOf(store));
}
