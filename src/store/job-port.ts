import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import type { FailurePolicy } from "../record/job-options.ts";
import { addressOf, type Dependency, escapeQueue, idOf, isRemote } from "../record/job-ref.ts";
import { addTogether, type Parent } from "./adds.ts";
import { lockError } from "./lock-error.ts";
import { inspect, readJob, readNotes } from "./reads.ts";
import type { JobState, StoredJob } from "./record.ts";
import type { Sharing } from "./shared-calls.ts";
import { LEFT_OUT, SizeAllowance } from "./size-allowance.ts";
import type { Store } from "./store.ts";
import { waitersOf } from "./waiters.ts";

export interface Annotation {
  id: string;
  kind: "progress" | "log" | "data" | "step" | "accusation" | "alias" | "clear";
  lock?: string;
  step?: string;
  resolved?: boolean;
}

/** What a job was last told of a dependency. The texts are still encoded. */
export interface Edge {
  dependency: Dependency;
  state: "pending" | "completed" | "failed" | "cancelled" | "removed" | "detached";
  /** That of a dependency which has failed, if it had one. `cause` is then its own reason. */
  policy?: FailurePolicy;
  result: string;
  data: string;
  cause: string;
}

/** A job's message of some name, if it had come by `now`. Its value is still encoded. */
export interface Mailbox {
  now: number;
  message?: { time: number; value: string };
}

/** All that a Job asks of the store. It is asynchronous and plain data, so a child process can use it too. */
export interface JobPort {
  now(): Promise<number>;
  state(id: string): Promise<JobState | undefined>;
  job(id: string): Promise<StoredJob | undefined>;
  /** `maxBytes`, here and below, is that of a `SizeAllowance`. */
  notes(id: string, prefix: string, maxBytes?: number): Promise<[string, string][]>;
  /** The children of `step` or, without one, jobs of its `dependsOn`. */
  dependencies(id: string, ids: readonly Dependency[], step?: string, maxBytes?: number): Promise<Edge[]>;
  /** Resolves when what those queues have posted to this one so far has been delivered. */
  fetchNews(queues: string[]): Promise<void>;
  mailbox(id: string, name: string): Promise<Mailbox>;
  annotate(annotation: Annotation, text: string): Promise<void>;
  addChildren(drafts: Draft[], parent: Parent): Promise<void>;
  result(id: string, options: { timeout?: number; signal?: AbortSignal }): Promise<string>;
}

type Refusal = [position: number, why: "lock" | "missing", state?: string];

/** By what a failed dependency says. */
const POLICIES = new Map<string, FailurePolicy>([
  ["fatal", "fail"],
  ["awaited", "wait"],
  ["ignored", "continue"],
  ["releasing", "start"],
]);

export function toEdge(dependency: Dependency, text: string | null): Edge {
  const [word = "removed", first = "", data = ""] = text?.split("\n") ?? [];
  const policy = POLICIES.get(word);
  const state = policy ? "failed" : word;
  const completed = state === "completed";
  const cause = !completed && first ? JSON.parse(first) : `dependency "${idOf(dependency)}" is ${state}`;
  return { dependency, state: state as Edge["state"], policy, result: completed ? first : "", data, cause };
}

async function readDependencies(
  store: Store,
  id: string,
  ids: readonly Dependency[],
  step?: string,
  maxBytes?: number,
): Promise<Edge[]> {
  const allowance = new SizeAllowance(maxBytes);
  const edges: Edge[] = [];
  while (edges.length < ids.length) {
    const page = ids.slice(edges.length, edges.length + 500);
    const named = page.map((each) => (isRemote(each) ? { remote: addressOf(each) } : each));
    const { texts } = await store.read("read-edges", { id, ids: named, step });
    for (const [i, text] of texts.entries()) {
      const edge = toEdge(page[i] as Dependency, text);
      const isKept = allowance.admit(edge.result) !== LEFT_OUT;
      edges.push(isKept ? edge : { ...toEdge(edge.dependency, "completed"), result: LEFT_OUT });
    }
  }
  return edges;
}

async function readMailbox(store: Store, id: string, name: string): Promise<Mailbox> {
  const { now, texts } = await store.read("read-notes", { id, prefix: `message:${name}`, exact: true });
  const [text] = texts;
  if (!text) return { now };
  const space = text.indexOf(" ");
  return { now, message: { time: Number(text.slice(0, space)), value: text.slice(space + 1) } };
}

/** Annotations that follow one another and differ only in job and text become one item of lua/annotate.lua. */
function merge(annotations: Annotation[]): object[] {
  const items: (Omit<Annotation, "id"> & { ids: string[] })[] = [];
  for (const { id, kind, lock, step, resolved } of annotations) {
    const last = items.at(-1);
    const isOwn = kind === "alias" || kind === "clear";
    const alike =
      !isOwn &&
      lock &&
      last?.lock === lock &&
      last.kind === kind &&
      last.step === step &&
      last.resolved === resolved;
    if (alike && !last.ids.includes(id)) last.ids.push(id);
    else items.push({ kind, lock, step, resolved, ids: [id] });
  }
  return items;
}

function annotating(store: Store): Sharing<Annotation, Refusal | undefined> {
  return {
    maxItems: 100,
    maxBytes: 96 * 1024,
    async send(annotations, texts, results) {
      const request = { items: merge(annotations) };
      const { answer } = await store.call<{ refusals?: Refusal[] }>("annotate", request, {
        texts,
        ordered: true,
      });
      results.length = annotations.length;
      for (const refusal of answer.refusals ?? []) results[refusal[0] - 1] = refusal;
    },
  };
}

export function jobPort(store: Store): JobPort {
  const annotations = annotating(store);
  return {
    now: async () => store.now(),
    state: async (id) => (await inspect<{ state?: JobState }>(store, "state", { id })).state,
    job: (id) => readJob(store, id),
    notes: async (id, prefix, maxBytes) =>
      (await readNotes(store, id, prefix, { maxBytes: maxBytes ?? undefined })).map(([name, text]) => [
        name,
        text ?? "",
      ]),
    dependencies: (id, ids, step, maxBytes) => readDependencies(store, id, ids, step, maxBytes ?? undefined),
    async fetchNews(queues) {
      await Promise.all(
        queues.map((queue) => store.peers.deliver(store.peer(queue), [escapeQueue(store.name)])),
      );
    },
    mailbox: (id, name) => readMailbox(store, id, name),
    async annotate(annotation, text) {
      const [, why, state] = (await store.shared.join(annotations, annotation, text)) ?? [];
      if (why === "lock") throw lockError(annotation.id, state);
      if (why) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(annotation.id)}`);
    },
    async addChildren(drafts, parent) {
      await addTogether(store, drafts, parent);
    },
    result: (id, options) => waitersOf(store).wait(options, id),
  };
}
