import { performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import type { Reply, Script } from "./script.ts";
import type { CallOptions, Store } from "./store.ts";

/** What lua/engine/busy.lua refuses a call with. */
interface Busy {
  detail?: string;
  /** How far the add that has staged the job has come. */
  progress?: number;
}

/** The share of `requestTimeout` for which another client's add may stand still while this one needs its id. */
const STALL_SHARE = 1 / 4;

/** One caller's wait for ids whose jobs are still being added or removed. */
export class BusyWait {
  readonly #store: Store;
  readonly #deadline: number;
  #progress: number | undefined;
  #progressedAt = 0;

  constructor(store: Store) {
    this.#store = store;
    this.#deadline = performance.now() + store.timeout;
  }

  /** Does what it can to free the id, and resolves when another try is worth it. */
  async next({ detail, progress }: Busy): Promise<void> {
    const now = performance.now();
    if (now > this.#deadline) {
      const message = `the job ${MoonqError.show(detail)} is still being added or removed by another call`;
      throw new MoonqError("JOB_BUSY", message);
    }
    if (progress !== this.#progress) [this.#progress, this.#progressedAt] = [progress, now];
    const stalled = now - this.#progressedAt > this.#store.timeout * STALL_SHARE;
    const request = { busy: detail, stalledAt: stalled ? progress : undefined };
    const { unsettled } = (await this.#store.call("settle", request)).answer;
    if (!unsettled && progress !== undefined && !stalled) await sleep(50, this.#store.closed);
  }
}

/** A call's `goesOn` that waits out brief refusals: those for which no other client has yet to do anything. */
export function whileBrieflyBusy(store: Store): CallOptions["goesOn"] {
  let wait: BusyWait | undefined;
  return (answer) => {
    if (answer.refused !== "busy" || answer.progress !== undefined) return false;
    wait ??= new BusyWait(store);
    return wait.next(answer);
  };
}

/** Makes a call again for as long as it is refused for a busy id. Others overtake it only in a long wait. */
export async function callUntilFree<T>(
  store: Store,
  script: Script,
  request: object,
  options: CallOptions,
): Promise<Reply<T>> {
  const wait = new BusyWait(store);
  for (;;) {
    const reply = await store.call<T>(script, request, { ...options, goesOn: whileBrieflyBusy(store) });
    if (reply.answer.refused !== "busy") return reply;
    await wait.next(reply.answer);
  }
}
