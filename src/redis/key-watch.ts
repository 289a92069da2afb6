import type { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import { Blocker } from "./blocker.ts";
import { identityOf } from "./identity.ts";
import type { Driver } from "./link.ts";

export interface Watcher {
  readonly key: string;
  /** What it waits for, if anything. A call that is made for one watcher serves all that wait for the same. */
  readonly waitsFor: string | undefined;
  /** Whether it may be part of a call that is made for others, though it does not wait. */
  readonly ridesAlong?: boolean;
  /** The link was replaced or a call failed, so something may have gone unheard. */
  interrupted(error?: MoonqError): void;
}

/** Makes one blocking call for `watchers`, and hands out its reply. Returns false if the link was replaced. */
export type Round<W> = (watchers: W[]) => Promise<boolean>;

/** Makes the rounds of one group, whose `members` stay up to date. Keys in replies start with `keyPrefix`. */
export type Rounds<W> = (blocker: Blocker, members: ReadonlySet<W>, keyPrefix: string) => Round<W>;

export interface Membership {
  /** Call it when the watcher has come to wait for something else. */
  update(): void;
  leave(): void;
}

const RETRY_DELAY = 1000;
/** The keys cannot go together, or one of them would spoil the call for all. */
const ABOUT_KEYS = /\b(CROSSSLOT|WRONGTYPE)\b|\bNOPERM\b.*\bkeys?\b/;

/** What decides a key's slot on a Cluster. */
const hashTagOf = (key: string): string => /^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key;

/** Watchers that one blocking call serves. */
class Group<W extends Watcher> {
  readonly watchers = new Set<W>();
  readonly #blocker: Blocker;
  readonly #round: Round<W>;
  readonly #onKeysRefused: () => void;
  readonly #stopped = new AbortController();
  #served = new Set<W>();
  #servedFor = new Set<string>();
  #running = false;

  constructor(driver: Driver, rounds: Rounds<W>, onKeysRefused: () => void) {
    this.#blocker = new Blocker(driver);
    this.#round = rounds(this.#blocker, this.watchers, driver.keyPrefix ?? "");
    this.#onKeysRefused = onKeysRefused;
  }

  update(watcher: W): void {
    const { waitsFor } = watcher;
    if (waitsFor === undefined) return;
    if (!this.#running) void this.#run();
    else if (!this.#servedFor.has(waitsFor)) this.#blocker.interrupt();
  }

  remove(watcher: W): void {
    this.watchers.delete(watcher);
    if (this.watchers.size === 0) this.stop();
    else if (this.#served.has(watcher)) this.#blocker.interrupt();
  }

  stop(): void {
    this.#stopped.abort();
    this.#blocker.release();
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (!this.#stopped.signal.aborted) {
      const all = [...this.watchers];
      if (all.every(({ waitsFor }) => waitsFor === undefined)) break;
      const watchers = all.filter((watcher) => watcher.waitsFor !== undefined || watcher.ridesAlong);
      this.#served = new Set(watchers);
      this.#servedFor = new Set(watchers.map(({ waitsFor, key }) => waitsFor ?? key));
      try {
        if (!(await this.#round(watchers))) this.#tellAll();
      } catch (error) {
        if (ABOUT_KEYS.test((error as Error).message)) this.#onKeysRefused();
        await sleep(RETRY_DELAY, this.#stopped.signal);
        this.#tellAll(error as MoonqError);
      }
    }
    this.#served = new Set();
    this.#running = false;
  }

  #tellAll(error?: MoonqError): void {
    if (!this.#stopped.signal.aborted) for (const watcher of [...this.watchers]) watcher.interrupted(error);
  }
}

/** One server's watchers: in one group, until it says that one call cannot name all their keys. */
class Groups<W extends Watcher> {
  readonly #driver: Driver;
  readonly #rounds: Rounds<W>;
  readonly #byTag = new Map<string, Group<W>>();
  #bySlot = false;

  constructor(driver: Driver, rounds: Rounds<W>) {
    this.#driver = driver;
    this.#rounds = rounds;
  }

  get empty(): boolean {
    return this.#byTag.size === 0;
  }

  add(watcher: W): void {
    const tag = this.#tagOf(watcher);
    const group = this.#byTag.get(tag) ?? new Group(this.#driver, this.#rounds, () => this.#split());
    this.#byTag.set(tag, group);
    group.watchers.add(watcher);
    group.update(watcher);
  }

  update(watcher: W): void {
    this.#byTag.get(this.#tagOf(watcher))?.update(watcher);
  }

  remove(watcher: W): void {
    const tag = this.#tagOf(watcher);
    const group = this.#byTag.get(tag);
    group?.remove(watcher);
    if (group?.watchers.size === 0) this.#byTag.delete(tag);
  }

  #tagOf({ key }: W): string {
    return this.#bySlot ? hashTagOf((this.#driver.keyPrefix ?? "") + key) : "";
  }

  #split(): void {
    const whole = this.#byTag.get("");
    if (!whole || this.#bySlot) return;
    this.#bySlot = true;
    this.#byTag.clear();
    for (const watcher of whole.watchers) this.add(watcher);
    whole.stop();
  }
}

/** Lets all watchers of one kind on one server share a blocking call, or on a Cluster those of one slot. */
export function keyWatch<W extends Watcher>(rounds: Rounds<W>): (driver: Driver, watcher: W) => Membership {
  const byServer = new Map<string, Groups<W>>();
  return (driver, watcher) => {
    const identity = identityOf(driver);
    const groups = byServer.get(identity) ?? new Groups(driver, rounds);
    byServer.set(identity, groups);
    groups.add(watcher);
    return {
      update: () => groups.update(watcher),
      leave() {
        groups.remove(watcher);
        if (groups.empty && byServer.get(identity) === groups) byServer.delete(identity);
      },
    };
  };
}
