import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout } from "../base/clock.ts";
import type { Suspension } from "../store/exchange.ts";
import type { JobAddress } from "../store/limiter-store.ts";
import type { Hold } from "./hold.ts";

/** Why a job has to wait: until a time, for its children, or for a message. */
export type Wait = { until: number } | { children: true } | { message: string; deadline: number | undefined };

/** What comes of a step: its value, or a wait. */
export type Outcome<T> = { value: T } | { wait: Wait };

/** A step whose function is running. */
export interface Frame {
  readonly waits: Waits;
  readonly name: string;
  readonly outer: Frame | undefined;
  ended: boolean;
  /** It has stopped at a wait, and so is no longer under way. */
  stopped: boolean;
}

/** What a limiter needs of a running job, to free its slot and to have it run again. */
export interface Parking {
  waits: Waits;
  carried: string | undefined;
  address: JobAddress;
  /** When this run started, and how long the job had waited for a worker by then. */
  startedAt: number;
  waited: number;
  now(): Promise<number>;
}

/** It costs nothing until the first step. */
const inside = new AsyncLocalStorage<Frame>();

const never = (): Promise<never> => new Promise(() => {});

const earliest = (a: number | undefined, b: number | undefined): number | undefined =>
  a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);

/**
 * Ends a run that has to wait.
 *
 * A wait is a promise that never settles, so no `catch` can mistake it for an error or carry on past it.
 * The run ends once a wait is open and no step is under way: a step beside a sleep is never cut short.
 */
export class Waits {
  /** Gives the text that is to go to the next run. */
  carry: (() => string | undefined) | undefined;
  /** The steps with a function that this run has begun, in order. */
  readonly steps: { stored: boolean }[] = [];
  readonly #hold: Hold;
  #underWay = 0;
  #isWaiting = false;
  #hasChildren = false;
  #due: number | undefined;
  #awaits: Suspension["awaits"];

  constructor(hold: Hold) {
    this.#hold = hold;
  }

  /** The step that the caller is in, if that is one of this run's. */
  get frame(): Frame | undefined {
    const frame = inside.getStore();
    return frame?.waits === this ? frame : undefined;
  }

  /** Runs a step's function. */
  async enter<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const frame = { waits: this, name, outer: this.frame, ended: false, stopped: false };
    try {
      return await inside.run(frame, work);
    } finally {
      frame.ended = true;
      // It may have raced the wait against something else.
      if (frame.stopped) this.#underWay++;
    }
  }

  /** Keeps the run going while `body` is under way, and gives its value or waits. */
  async during<T>(body: () => Promise<Outcome<T>>): Promise<T> {
    if (this.#hold.suspended) {
      this.#hold.wentOn?.();
      return never();
    }
    this.#underWay++;
    try {
      const outcome = await body();
      if ("value" in outcome) return outcome.value;
      this.#open(outcome.wait);
    } finally {
      this.#underWay--;
      // A turn of the event loop lets the code after a finished step begin its next one.
      if (this.#isWaiting) setTimeout(() => this.#underWay === 0 && this.#suspend(), 0);
    }
    return never();
  }

  #open(wait: Wait): void {
    this.#isWaiting = true;
    if ("until" in wait) this.#due = earliest(this.#due, wait.until);
    else if ("children" in wait) this.#hasChildren = true;
    else {
      this.#awaits ??= { names: [] };
      this.#awaits.names.push(wait.message);
      this.#awaits.deadline = earliest(this.#awaits.deadline, wait.deadline);
    }
    for (let frame = this.frame; frame && !frame.stopped && !frame.ended; frame = frame.outer) {
      frame.stopped = true;
      this.#underWay--;
    }
  }

  #suspend(): void {
    // What follows the children may be what brings the message, so their end has to wake the job.
    const awaits = this.#hasChildren ? undefined : this.#awaits;
    this.#hold.suspend?.({ due: this.#due, awaits, carried: this.carry?.() });
  }
}
