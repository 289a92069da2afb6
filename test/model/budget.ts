import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { scripts } from "../../src/store/scripts.generated.ts";
import { intercept } from "./intercept.ts";

const BUDGET = /(BUDGET|budget) = \d+/;

/** A driver whose scripts have a budget of `units`, so that they put off nearly every chore. */
export function withBudget(inner, units) {
  for (const name of ["add", "exchange", "act", "settle", "restore"]) {
    assert.match(scripts[name].parts.join("\n"), BUDGET, `the script ${name} states no budget`);
  }
  const shrink = (text) => text.replace(BUDGET, `$1 = ${units}`);
  const hash = (parts) =>
    createHash("sha1")
      .update(shrink(parts.join("\n")))
      .digest("hex");
  const hashes = new Map(Object.values(scripts).map(({ sha, parts }) => [sha, hash(parts)]));
  const send = (link, command, args) => {
    if (command === "evalsha") return link.send(command, args.with(0, hashes.get(args[0])));
    return link.send(command, command === "eval" ? args.with(0, shrink(args[0])) : args);
  };
  return intercept(inner, send);
}
