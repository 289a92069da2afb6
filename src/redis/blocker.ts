import { randomId } from "../base/id.ts";
import { Connection } from "./connection.ts";
import type { Driver, Link } from "./link.ts";
import { ROLES } from "./pool.ts";

export interface BlockingCall {
  send(link: Link, interruptKey: string): Promise<unknown>;
  /** Writes to that key, so that the call returns. */
  interrupt(link: Link, interruptKey: string): Promise<unknown>;
}

/**
 * How long a call is to block, in milliseconds. Its return shows that the link is alive, so this bounds how long
 * a dead one goes unnoticed.
 */
export const BLOCK = 10_000;
const REPLY_TIMEOUT = 3000;
const INTERRUPT_TIMEOUT = 1000;

interface Round {
  call: BlockingCall;
  interruptKey: string;
  reply: Promise<unknown>;
  interrupted: boolean;
}

/**
 * Makes one blocking call at a time, on a link of its own, and can end it early. Redis has no way to add a key to
 * such a call, so each also waits on a key of its own, and a write to that ends it.
 */
export class Blocker {
  readonly #id = randomId();
  readonly #connection: Connection;
  readonly #upkeep: Connection;
  #round: Round | undefined;
  #rounds = 0;
  #released = false;

  constructor(driver: Driver) {
    this.#connection = new Connection(driver, { name: `blocking:${this.#id}` });
    this.#upkeep = new Connection(driver, ROLES.upkeep);
  }

  /**
   * Resolves to undefined if the link had to be replaced meanwhile, as a reply may have been lost. The call's own
   * key starts with `nearKey`, which keeps it in that slot and within the same ACL rule.
   */
  async block(call: BlockingCall, nearKey: string): Promise<unknown> {
    const interruptKey = `${nearKey}:${this.#id}:${++this.#rounds}`;
    let tries = 0;
    const attempt = async (link: Link): Promise<unknown> =>
      tries++ === 0 ? call.send(link, interruptKey) : undefined;
    const reply = this.#connection.request(attempt, REPLY_TIMEOUT, { blocks: BLOCK });
    this.#round = { call, interruptKey, reply, interrupted: false };
    try {
      return await reply;
    } finally {
      this.#round = undefined;
    }
  }

  interrupt(): void {
    const round = this.#round;
    if (!round || round.interrupted) return;
    round.interrupted = true;
    // Where Redis takes no write, as at maxmemory, a new link does the same.
    this.#interrupt(round).catch(() => round === this.#round && this.#connection.reset());
  }

  release(): void {
    this.#released = true;
    this.#connection.release();
    this.#upkeep.release();
  }

  async #interrupt({ call, interruptKey, reply }: Round): Promise<void> {
    // The expiry is for a process that dies before it has deleted the key.
    const write = (link: Link): Promise<unknown> =>
      Promise.all([call.interrupt(link, interruptKey), link.send("pexpire", [interruptKey, String(BLOCK)])]);
    await this.#upkeep.request(write, INTERRUPT_TIMEOUT);
    await reply;
    if (this.#released) return;
    await this.#upkeep.request((link) => link.send("unlink", [interruptKey]), INTERRUPT_TIMEOUT);
  }
}
