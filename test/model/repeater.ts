import assert from "node:assert/strict";
import { scripts } from "../../src/store/scripts.generated.ts";

const NAMES = new Map(Object.entries(scripts).map(([name, { sha }]) => [sha, name]));

/** A reply less its time, and with its JSON parsed, as Lua writes an object's fields in any order. */
function meaning(reply) {
  // The short add replies with its time alone, which is when the jobs were added.
  if (typeof reply === "string") return [[{ addedAt: Number(reply) }]];
  const parse = (line) => (line.startsWith("{") ? JSON.parse(line) : line);
  return reply.slice(1).map((text) => (typeof text === "string" ? text.split(/[\n\t]/).map(parse) : null));
}

/** A driver that sends script calls twice, as a client does after a lost reply, and compares the answers. */
export class Repeater {
  /** Whether calls are repeated just now. */
  twice = false;
  /** The calls so far, as functions that send them again. */
  past = [];
  /** The names of the scripts that have answered. */
  answered = new Set();
  /** Pairs of replies to one call. An assertion inside the driver would pass for a broken connection. */
  #pairs = [];
  /** A short script declines a repeat, so its first reply is compared with that of the full script. */
  #unmatched;

  constructor(inner) {
    const openLink = (exclusive) => {
      const link = inner.openLink(exclusive);
      return Object.create(link, { send: { value: (command, args) => this.#send(link, command, args) } });
    };
    this.driver = { ...inner, openLink };
  }

  check() {
    for (const [first, second] of this.#pairs.splice(0)) {
      assert.deepEqual(meaning(second), meaning(first), "a repeated call got another answer");
    }
  }

  async #send(link, command, args) {
    let reply = await link.send(command, args);
    if (!command.startsWith("eval")) return reply;
    const name = NAMES.get(args[0]);
    if (reply) this.answered.add(name);
    // Renewals are not numbered: one that comes late sets its deadline again.
    if (name && name !== "renew") this.past.push(() => link.send(command, args));
    const first = this.#unmatched ?? reply;
    if (this.twice) reply = await link.send(command, args);
    if (first && reply && first !== reply) this.#pairs.push([first, reply]);
    this.#unmatched = reply ? undefined : first;
    return reply;
  }
}
