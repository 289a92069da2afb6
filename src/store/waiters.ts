import { clearInterval, clearTimeout, setInterval, setTimeout } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { after, sleep } from "../base/timer.ts";
import { feedOf } from "./feed.ts";
import { perStore, type Store } from "./store.ts";

interface Waiter {
  id: string;
  ticket: string;
  /** Its mail has come, so its ticket is no longer on the job. */
  answered: boolean;
  resolve(result: string): void;
  reject(error: unknown): void;
}

interface Outcome {
  ticket: string;
  outcome: "completed" | "failed" | "cancelled" | "removed";
  reason?: string;
  code?: string;
}

const ENDINGS = new Set(["completed", "failed", "cancelled", "removed"]);
const PER_CALL = 200;
const STOP_DELAY = 10;
const MAX_ENDED = 5000;
/** Events only say when to look; this catches what they miss, such as an obliterated queue. */
const LOOK_INTERVAL = 3000;

function failure(id: string, { outcome, reason, code }: Omit<Outcome, "ticket">): MoonqError {
  const job = `the job ${MoonqError.show(id)}`;
  if (outcome === "removed") return new MoonqError("JOB_NOT_FOUND", `${job} does not exist, or was removed`);
  if (outcome === "cancelled") return new MoonqError("JOB_CANCELLED", `${job} was cancelled`);
  const cause = Object.assign(new Error(reason), { code });
  return new MoonqError("JOB_FAILED", reason ?? `${job} failed`, { cause });
}

/** Mail is an Outcome, a line break and the result. */
function readMail(text: string): [Outcome, string] {
  const [head = "", result = ""] = text.split("\n");
  return [JSON.parse(head), result];
}

function deliver(waiter: Waiter | undefined, mail: Outcome, result: string): void {
  if (!waiter) return;
  waiter.answered = true;
  if (mail.outcome === "completed") waiter.resolve(result);
  else waiter.reject(failure(waiter.id, mail));
}

function take(from: Set<Waiter>): Waiter[] {
  const taken: Waiter[] = [];
  for (const waiter of from) {
    if (taken.push(waiter) === PER_CALL) break;
  }
  for (const waiter of taken) from.delete(waiter);
  return taken;
}

/** Callers that wait for jobs' outcomes, which lua/features/waiters.lua keeps for them. All share each call. */
class Waiters {
  readonly #store: Store;
  readonly #byJob = new Map<string, Set<Waiter>>();
  readonly #byTicket = new Map<string, Waiter>();
  readonly #toCheck = new Set<Waiter>();
  readonly #toStop = new Set<Waiter>();
  /**
   * Jobs that have ended lately: one can end before the reply to its add has come. The set is
   * replaced when it is large or events were missed, and a wait that began with an earlier one cannot rely on it.
   */
  #endedLately = new Set<string>();
  #tickets = 0;
  #waiting = 0;
  #busy = false;
  #stopsAreDue = false;
  #stopTimer: ReturnType<typeof setTimeout> | undefined;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(store: Store) {
    this.#store = store;
    feedOf(store).subscribe({
      event: ([event, id, detail]) => {
        if (event === "mail") this.#receive(id, detail as string);
        else if (ENDINGS.has(event)) this.#ended(id);
      },
      missed: () => {
        this.#endedLately = new Set();
        this.#checkAll();
      },
      idle: () => this.#waiting === 0,
      urgent: () => this.#waiting > 0,
    });
    store.closed.addEventListener("abort", () => {
      const error = new MoonqError("CLOSED", "the queue was closed before the job finished");
      for (const waiters of this.#byJob.values()) for (const waiter of waiters) waiter.reject(error);
    });
  }

  /** `target` is a job's id, or adds a job with the ticket. Resolves to the encoded result. */
  async wait(
    { timeout, signal }: { timeout?: number; signal?: AbortSignal },
    target: string | ((ticket: string) => Promise<{ id: string; duplicate: boolean }>),
  ): Promise<string> {
    signal?.throwIfAborted();
    const ticket = `${this.#store.id}:${++this.#tickets}`;
    const cleanups: (() => void)[] = [];
    let over = false;
    this.#waiting++;
    try {
      return await new Promise<string>((resolve, reject) => {
        const abort = (): void => reject(signal?.reason);
        const late = (): void =>
          reject(new MoonqError("WAIT_TIMEOUT", `the job did not finish within ${timeout} ms`));
        signal?.addEventListener("abort", abort);
        cleanups.push(() => signal?.removeEventListener("abort", abort));
        if (timeout) cleanups.push(after(timeout, late));
        const begin = async (): Promise<void> => {
          const heard = feedOf(this.#store).following ? this.#endedLately : undefined;
          // The add comes first, so that it takes its data, and its place among other adds, as at the call.
          const { id, duplicate } =
            typeof target === "string" ? { id: target, duplicate: true } : await target(ticket);
          await feedOf(this.#store).start();
          this.#store.assertOpen();
          const eventWillCome = !duplicate && heard === this.#endedLately && !heard.has(id);
          const leave = this.#enter({ id, ticket, answered: false, resolve, reject }, eventWillCome);
          if (over) leave();
          else cleanups.push(leave);
        };
        begin().catch(reject);
      });
    } finally {
      over = true;
      this.#waiting--;
      for (const cleanup of cleanups) cleanup();
    }
  }

  /** Returns the function that ends the wait. */
  #enter(waiter: Waiter, eventWillCome: boolean): () => void {
    const waiters = this.#byJob.get(waiter.id) ?? new Set();
    this.#byJob.set(waiter.id, waiters.add(waiter));
    this.#byTicket.set(waiter.ticket, waiter);
    this.#timer ??= setInterval(() => this.#checkAll(), LOOK_INTERVAL);
    if (!eventWillCome) this.#check([waiter]);
    return () => {
      waiters.delete(waiter);
      this.#byTicket.delete(waiter.ticket);
      if (waiters.size === 0) this.#byJob.delete(waiter.id);
      if (this.#byJob.size === 0) {
        clearInterval(this.#timer);
        this.#timer = undefined;
      }
      this.#toCheck.delete(waiter);
      this.#toStop.add(waiter);
      // Discarding a ticket would hold up other callers' checks, so it goes with the next if one comes soon.
      if (this.#waiting === 0) this.#sendStops();
      else this.#stopTimer ??= setTimeout(() => this.#sendStops(), STOP_DELAY);
    };
  }

  #sendStops(): void {
    clearTimeout(this.#stopTimer);
    this.#stopTimer = undefined;
    this.#stopsAreDue = true;
    void this.#work();
  }

  #receive(ticket: string, mail: string): void {
    const waiter = this.#byTicket.get(ticket);
    if (!waiter) return;
    this.#toCheck.delete(waiter);
    deliver(waiter, ...readMail(mail));
  }

  #ended(id: string): void {
    const waiters = this.#byJob.get(id);
    if (waiters) this.#check(waiters);
    if (this.#endedLately.size >= MAX_ENDED) this.#endedLately = new Set();
    this.#endedLately.add(id);
  }

  #checkAll(): void {
    for (const waiters of this.#byJob.values()) this.#check(waiters);
  }

  #check(waiters: Iterable<Waiter>): void {
    for (const waiter of waiters) this.#toCheck.add(waiter);
    void this.#work();
  }

  async #work(): Promise<void> {
    if (this.#busy) return;
    this.#busy = true;
    await null;
    while (
      (this.#toCheck.size > 0 || (this.#stopsAreDue && this.#toStop.size > 0)) &&
      !this.#store.closed.aborted
    ) {
      const [check, stop] = [take(this.#toCheck), take(this.#toStop)];
      this.#stopsAreDue &&= this.#toStop.size > 0;
      try {
        await this.#call(check, stop);
      } catch (error) {
        // A wait does not outlast an outage that a plain call would give up on.
        for (const waiter of check) waiter.reject(error);
        await sleep(100, this.#store.closed);
      }
    }
    this.#busy = false;
  }

  async #call(check: Waiter[], stop: Waiter[]): Promise<void> {
    const pairs = (waiters: Waiter[]): string[][] => waiters.map(({ id, ticket }) => [id, ticket]);
    const answered = stop.filter((waiter) => waiter.answered).map(({ ticket }) => ticket);
    const request = { check: pairs(check), stop: pairs(stop.filter((waiter) => !waiter.answered)), answered };
    const { answer, texts } = await this.#store.call<{ gone?: string[] }>("watch", request);
    const unanswered = new Map(check.map((waiter) => [waiter.ticket, waiter]));
    const settle = (mail: Outcome, result: string): void => {
      deliver(unanswered.get(mail.ticket), mail, result);
      unanswered.delete(mail.ticket);
    };
    for (const text of texts) if (text) settle(...readMail(text));
    for (const ticket of answer.gone ?? []) settle({ ticket, outcome: "removed" }, "");
    if (texts.at(-1) === "" || answer.unsettled) this.#check(unanswered.values());
  }
}

export const waitersOf = perStore((store) => new Waiters(store));
