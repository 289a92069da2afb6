import type { KeyName } from "./keys.ts";
import { type Script, scriptHead } from "./script.ts";

/** A call as a script of lua/short/ takes it, less its lane. */
export interface ShortCall {
  script: Script & `short/${string}`;
  /** The same array each time. */
  keys: readonly KeyName[];
  /** The small values, as one argument: each costs the client and Redis more than parsing them apart does. */
  values: string;
  texts: string[];
}

const MAX_SKIP = 256;

/**
 * Tries calls on the short scripts, which decline whatever is not plain. A miss costs a round trip, so each
 * one in a row doubles the number of calls that go straight to the full script.
 */
export class ShortPath {
  readonly #key: (name: KeyName) => string;
  readonly #heads = new Map<readonly KeyName[], string[]>();
  #penalty = 0;
  #skip = 0;

  constructor(key: (name: KeyName) => string) {
    this.#key = key;
  }

  worthTrying(): boolean {
    if (this.#skip === 0) return true;
    this.#skip--;
    return false;
  }

  /** The arguments of EVALSHA, for a call at `place` in its lane. */
  arguments({ script, keys, values, texts }: ShortCall, place: string): string[] {
    let head = this.#heads.get(keys);
    if (!head) {
      head = scriptHead(script, keys.map(this.#key));
      this.#heads.set(keys, head);
    }
    return head.concat(`${place} ${values}`, texts);
  }

  record(hit: boolean): void {
    this.#skip = hit ? this.#skip : this.#penalty;
    this.#penalty = hit ? this.#penalty >> 1 : Math.min(this.#penalty * 2 + 1, MAX_SKIP);
  }
}
