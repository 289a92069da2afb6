import { fireDue } from "../schedule/schedule.ts";
import type { Store } from "../store/store.ts";

const RETRY_DELAY = 1000;

/** Fires the queue's due schedules for a worker: one pass at a time, and after a failure not at once. */
export class ScheduleFiring {
  underWay = false;
  /** By Redis's clock. */
  notBefore = 0;
  readonly #store: Store;
  readonly #stopped: AbortSignal;
  readonly #onDone: () => void;

  constructor(store: Store, stopped: AbortSignal, onDone: () => void) {
    this.#store = store;
    this.#stopped = stopped;
    this.#onDone = onDone;
  }

  async fire(): Promise<void> {
    if (this.underWay) return;
    this.underWay = true;
    const report = (error: Error): void => {
      if (!this.#stopped.aborted) this.#store.hooks.error(error);
    };
    const worked = await fireDue(this.#store, report).then(() => true, report);
    this.underWay = false;
    this.notBefore = worked ? 0 : this.#store.now() + RETRY_DELAY;
    if (!this.#stopped.aborted) this.#onDone();
  }
}
