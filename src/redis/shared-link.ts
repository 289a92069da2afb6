import { clearInterval, performance, setInterval } from "../base/clock.ts";
import { sleep } from "../base/timer.ts";
import { CountedLink } from "./counted-link.ts";
import { dial } from "./dial.ts";
import type { Driver, Link } from "./link.ts";
import { retryDelay } from "./replies.ts";
import { checkServer } from "./server.ts";

/** What a link is for. Those who use one server in one role share a link. */
export interface Role {
  name: string;
  /** The user's own client may serve. */
  borrows?: boolean;
  /** Its first link checks the server. */
  checks?: boolean;
}

export interface LinkUser {
  /** Whether it has a request. */
  readonly busy: boolean;
  /** There is a new link, on which all requests are to go. */
  linkOpened(): void;
  linkFailed(error: unknown): void;
}

/** A link that has lasted this long was a good one, whatever ended it. */
const SETTLED_AFTER = 2000;
/** A link that stands in for the user's client goes when it has been idle for this long. */
const STAND_IN_IDLE = 10_000;

/** Keeps one link open for all its users, from when the first needs it until the last has left. */
export class SharedLink {
  /** When a link last opened in the place of another, or after a failure, by `performance.now()`. */
  recoveredAt = Number.NEGATIVE_INFINITY;
  readonly driver: Driver;
  readonly #role: Role;
  readonly #onUnused: () => void;
  readonly #users = new Set<LinkUser>();
  readonly #unused = new AbortController();
  #current: CountedLink | undefined;
  #opening = false;
  #tries = 0;
  #failures = 0;
  #checked = false;
  /** Set while the user's client is passed over, as it is silent or talks to the wrong server. */
  #standIn: ReturnType<typeof setInterval> | undefined;

  constructor(driver: Driver, role: Role, onUnused: () => void) {
    this.driver = driver;
    this.#role = role;
    this.#onUnused = onUnused;
  }

  /** The link to send on, if there is one. */
  get usable(): CountedLink | undefined {
    return this.#current?.link.ready ? this.#current : undefined;
  }

  get users(): number {
    return this.#users.size;
  }

  join(user: LinkUser): void {
    this.#users.add(user);
  }

  leave(user: LinkUser): void {
    this.#users.delete(user);
    if (this.#users.size > 0) return;
    this.#unused.abort();
    this.#current?.replace();
    this.#current = undefined;
    clearInterval(this.#standIn);
    this.#onUnused();
  }

  /** Sees to it that a link is there, or on its way. */
  need(): void {
    if (this.usable || this.#opening) return;
    if (this.#current) this.discard(this.#current);
    void this.#open();
  }

  /** The link has done what only the right server does. */
  worked(): void {
    this.#failures = 0;
  }

  /** Nothing more is to go on this link. `misleads` says that it is open, and of no use all the same. */
  discard(counted: CountedLink, misleads = false): void {
    if (counted !== this.#current) return;
    if (misleads) this.#passOver(counted);
    this.#failures = performance.now() - counted.openedAt > SETTLED_AFTER ? 1 : this.#failures + 1;
    this.#current = undefined;
    counted.replace();
  }

  /** The link may be dead, or only slow. It stays in use until another has opened. */
  doubt(counted: CountedLink): void {
    if (counted !== this.#current || this.#opening) return;
    this.#passOver(counted);
    void this.#open();
  }

  #passOver({ link }: CountedLink): void {
    if (!link.borrowed || this.#standIn) return;
    this.#standIn = setInterval(() => {
      const current = this.#current;
      if (
        this.#opening ||
        (current && (!current.idle || performance.now() - current.heardAt < STAND_IN_IDLE))
      )
        return;
      if (current) this.discard(current);
      clearInterval(this.#standIn);
      this.#standIn = undefined;
    }, STAND_IN_IDLE / 4);
    this.#standIn.unref();
  }

  async #open(): Promise<void> {
    const { signal } = this.#unused;
    this.#opening = true;
    let link: Link | undefined;
    do {
      const delay = retryDelay(this.#failures);
      if (delay > 0) await sleep(delay, signal);
      link = signal.aborted ? undefined : await this.#try();
    } while (!link && !this.usable && [...this.#users].some((user) => user.busy));
    this.#opening = false;
    if (signal.aborted) link?.close();
    else if (link) this.#adopt(link);
  }

  async #try(): Promise<Link | undefined> {
    const exclusive = !this.#role.borrows || this.#standIn !== undefined;
    const greet = this.#role.checks && !this.#checked ? checkServer : undefined;
    this.#tries++;
    try {
      return await dial(this.driver, { exclusive, greet, signal: this.#unused.signal });
    } catch (error) {
      this.#failures++;
      if (!this.usable) for (const user of [...this.#users]) user.linkFailed(error);
      return undefined;
    }
  }

  #adopt(link: Link): void {
    this.#current?.replace();
    this.#current = new CountedLink(link);
    this.#checked = true;
    if (this.#tries > 1) this.recoveredAt = performance.now();
    for (const user of [...this.#users]) user.linkOpened();
  }
}
