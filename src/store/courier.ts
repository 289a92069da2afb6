import { MoonqError } from "../base/moonq-error.ts";
import { within } from "../base/timer.ts";
import { escapeQueue, unescapeQueue } from "../record/job-ref.ts";
import { mayBeRefused } from "../redis/size-check.ts";
import { AddBatch } from "./add-batch.ts";
import { callUntilFree } from "./busy-id.ts";
import { addsJob, collect, draftOf, type Letter, type Posted } from "./outbox.ts";
import type { Store } from "./store.ts";

const MAX_LETTERS = 200;

/** What lua/deliver.lua takes of the first `count` letters. */
interface Load {
  count: number;
  request: object;
  texts: string[];
}

function loadOfJobs(letters: Posted[], sender: string): Load {
  const batch = new AddBatch();
  for (const posted of letters) {
    const draft = addsJob(posted.letter) && draftOf(posted, sender);
    if (!draft || !batch.takes(draft) || batch.size === MAX_LETTERS) break;
    batch.add(draft);
  }
  batch.keepTogether(batch.size);
  return { count: batch.size, request: batch.request(), texts: batch.records };
}

/** A letter as its receiver takes it. One shape serves all kinds, which keeps this quick. */
function turnedRound(letter: Letter, sender: string, offset: number, text: number | undefined): object {
  const { kind, to, from, word, gone, failed, reason, root, asked, knows, role, gate, state } = letter;
  const afterToken = to?.indexOf(":") ?? 0;
  const id = to?.slice(to.indexOf(":", afterToken + 1) + 1);
  const address = to && `${to.slice(0, afterToken)}:${sender}:${from}`;
  return {
    kind,
    id,
    address,
    offset,
    text,
    word,
    gone,
    failed,
    reason,
    root,
    asked,
    knows,
    role,
    gate,
    state,
  };
}

function loadOfLetters(letters: Posted[], sender: string): Load {
  const [taken, texts]: [object[], string[]] = [[], []];
  const first = letters[0]?.number ?? 0;
  let asks: true | undefined;
  for (const posted of letters) {
    const goesAlone = taken.length > 0 && posted.texts.some(mayBeRefused);
    if (addsJob(posted.letter) || goesAlone || taken.length === MAX_LETTERS) break;
    const { number, letter } = posted;
    // ARGV counts from 1, and the request comes first.
    const text = posted.texts.length > 0 ? texts.length + 2 : undefined;
    taken.push(turnedRound(letter, sender, number - first, text));
    texts.push(...posted.texts);
    if (letter.kind === "ask" || letter.kind === "doubt") asks = true;
  }
  return { count: taken.length, request: { letters: taken, asks }, texts };
}

/**
 * Takes one queue's letters to one other, a round at a time. Any number of clients may do so at once: each starts
 * from the oldest letter, and the receiver reads only those beyond the last that it has read.
 */
export class Courier {
  readonly #sender: Store;
  readonly #to: string;
  readonly #receiver: () => Store;
  /** The round that is under way, and the one after it. */
  #current: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;
  /** How far the receiver has read, if the sender has yet to hear of that. */
  #received: number | undefined;
  #lastTrouble: string | undefined;

  constructor(sender: Store, to: string, receiver: () => Store) {
    this.#sender = sender;
    this.#to = to;
    this.#receiver = receiver;
  }

  /** Resolves when the letters so far, and those that they lead to, are delivered or left for a worker. */
  deliver(): Promise<void> {
    if (this.#next) return this.#next;
    const sequels: Promise<unknown>[] = [];
    this.#current = this.#current.then(() => {
      this.#next = undefined;
      return this.#round(sequels).catch((error: MoonqError) => this.#report(error));
    });
    // A round does not wait for its sequels, which may need the next.
    const all = this.#current.then(() => Promise.all(sequels));
    this.#next = within(this.#sender.timeout, all).then(() => {});
    return this.#next;
  }

  async #round(sequels: Promise<unknown>[]): Promise<void> {
    // What a queue tells itself cannot reach a replica ahead of its cause.
    const durable = this.#sender.waitsForReplicas && this.#to !== "";
    let goal: number | undefined;
    for (;;) {
      const received = this.#received;
      this.#received = undefined;
      const { letters, last } = await collect(this.#sender, this.#to, { received, durable });
      if (letters.length === 0) break;
      goal ??= last;
      this.#received = await this.#hand(letters, sequels);
      // Under steady traffic there is no end of letters, and whoever has posted the later ones delivers them.
      if (this.#received >= goal) break;
    }
    // A next round would tell the sender in passing.
    if (this.#received !== undefined && !this.#next) {
      const received = this.#received;
      this.#received = undefined;
      await collect(this.#sender, this.#to, { received, count: 0 });
    }
    this.#lastTrouble = undefined;
  }

  /** Returns how far the receiver has read, which is at least to the end of `letters`. */
  async #hand(letters: Posted[], sequels: Promise<unknown>[]): Promise<number> {
    const [sender, receiver] = [this.#sender, this.#receiver()];
    const from = this.#to === "" ? "" : escapeQueue(sender.name);
    let received = 0;
    for (let [first] = letters; first; [first] = letters) {
      const { count, request, texts } = addsJob(first.letter)
        ? loadOfJobs(letters, sender.name)
        : loadOfLetters(letters, from);
      const numbers = { first: String(first.number), last: String(letters[count - 1]?.number) };
      const { answer, delivery } = await callUntilFree<{ received: string }>(
        receiver,
        "deliver",
        { ...request, ...numbers, from, sender: sender.name },
        { texts, durable: true, leavesDelivery: true },
      );
      if (delivery) sequels.push(delivery);
      // If this client cannot do the receiver's chores, a worker will.
      if (answer.unsettled) sequels.push(receiver.settle().catch(() => {}));
      received = Number(answer.received);
      letters = letters.filter(({ number }) => number > received);
    }
    return received;
  }

  #report({ code, message }: MoonqError): void {
    if (this.#sender.closed.aborted || code === "CLOSED" || code === this.#lastTrouble) return;
    this.#lastTrouble = code;
    const route = `${MoonqError.show(this.#sender.name)} for ${MoonqError.show(unescapeQueue(this.#to) || this.#sender.name)}`;
    const error = new MoonqError(code, `news from the queue ${route} is kept for another try: ${message}`);
    this.#sender.hooks.error(error);
  }
}
