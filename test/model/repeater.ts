import assert from "node:assert/strict";
import { intercept, scriptOf } from "./intercept.ts";

const READS = /^(read|inspect|verify)/;

/** A reply less its time, and with its JSON parsed, as Lua writes an object's fields in any order. */
function meaning(reply) {
  const parse = (line) => (line.startsWith("{") ? JSON.parse(line) : line);
  return reply.slice(1).map((text) => (typeof text === "string" ? text.split(/[\n\t]/).map(parse) : null));
}

/** A driver that sends changing calls twice, as a client does after a lost reply, and compares the answers. */
export class Repeater {
  /** Whether calls are repeated just now. */
  twice = false;
  /** The calls so far, as functions that send them again. */
  past = [];
  /** Awaited after a script that has put work off, before its caller hears of that. */
  onUnsettled = async () => {};
  /** Pairs of replies to one call. An assertion inside the driver would pass for a broken connection. */
  #pairs = [];

  constructor(inner) {
    this.driver = intercept(inner, (link, command, args) => this.#send(link, command, args));
  }

  check() {
    for (const [first, second] of this.#pairs.splice(0)) {
      assert.deepEqual(meaning(second), meaning(first), "a repeated call got another answer");
    }
  }

  async #send(link, command, args) {
    const first = await link.send(command, args);
    const name = scriptOf(command, args);
    if (!name || READS.test(name) || !Array.isArray(first)) return first;
    // Renewals are not numbered: one that comes late sets its deadline again.
    if (name !== "renew") this.past.push(() => link.send(command, args));
    const second = this.twice ? await link.send(command, args) : undefined;
    if (second) this.#pairs.push([first, second]);
    if (JSON.parse(first[1]).unsettled) await this.onUnsettled();
    return second ?? first;
  }
}
