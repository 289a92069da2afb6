import { KEY_NAMES } from "./keys.ts";
import { items } from "./script.ts";
import type { Store } from "./store.ts";

export interface Problem {
  /**
   * "lost": a job is in no state; "misplaced": it is also in another; "orphan": something is left of a job
   * that is gone; "stuck": nothing will move it on; "count": a counter is wrong; "unreadable": damage.
   */
  kind: "lost" | "misplaced" | "orphan" | "stuck" | "count" | "unreadable";
  /** The job, group or schedule concerned. */
  id: string;
  message: string;
}

export interface Verification {
  ok: boolean;
  problems: Problem[];
  /** Whether the queue stood still meanwhile. If not, counters and locks went unchecked. */
  complete: boolean;
}

type Fact =
  | ["active" | "leased" | "hole", string]
  | ["slot", string, string]
  | ["held", string, number]
  | ["edges", string, string, number]
  | ["edge", string, string, string];

interface Answer {
  problems: Problem[];
  facts: Fact[];
  cursor?: string;
  totals: { changes: number; active: number; holes: number };
}

/** Compares what counters claim with what a whole pass saw. Sets, as a scan may give an entry twice. */
function crossCheck(facts: Iterable<Fact>, totals: Answer["totals"]): Problem[] {
  const seen = new Map<string, Set<string>>();
  const claimed = new Map([
    ["running jobs\n", totals.active],
    ["holes in the line\n", totals.holes],
  ]);
  const see = (counter: string, member: string): unknown =>
    seen.set(counter, (seen.get(counter) ?? new Set()).add(member));
  const leased = new Set<string>();
  for (const fact of facts) {
    if (fact[0] === "active") see("running jobs\n", fact[1]);
    else if (fact[0] === "hole") see("holes in the line\n", fact[1]);
    else if (fact[0] === "leased") leased.add(fact[1]);
    else if (fact[0] === "slot") see(`group slots\n${fact[2]}`, fact[1]);
    else if (fact[0] === "held") claimed.set(`group slots\n${fact[1]}`, fact[2]);
    else if (fact[0] === "edges") claimed.set(`${fact[2]} dependencies\n${fact[1]}`, fact[3]);
    else if (fact[0] === "edge" && fact[2] !== "completed")
      see(`${fact[2]} dependencies\n${fact[1]}`, fact[3]);
  }
  const problems: Problem[] = [];
  for (const counter of new Set([...seen.keys(), ...claimed.keys()])) {
    const [actual, count] = [seen.get(counter)?.size ?? 0, claimed.get(counter) ?? 0];
    const [what, id] = [counter.slice(0, counter.indexOf("\n")), counter.slice(counter.indexOf("\n") + 1)];
    if (actual !== count)
      problems.push({ kind: "count", id, message: `${what}: counted ${count}, found ${actual}` });
  }
  for (const id of seen.get("running jobs\n") ?? []) {
    if (!leased.has(id)) problems.push({ kind: "stuck", id, message: "it is active under no lease" });
  }
  return problems;
}

export async function verify(store: Store): Promise<Verification> {
  const problems = new Map<string, Problem>();
  const facts: Fact[] = [];
  const changes = new Set<number>();
  let totals: Answer["totals"] = { changes: 0, active: 0, holes: 0 };
  for (const key of KEY_NAMES.filter((name) => name !== "events" && name !== "wake")) {
    let cursor: string | undefined;
    do {
      const { answer } = await store.read<Answer>("verify", { key, cursor });
      for (const problem of items(answer.problems))
        problems.set(`${problem.id}\n${problem.message}`, problem);
      for (const fact of items(answer.facts))
        if (fact[2] !== "completed" || fact[0] !== "edge") facts.push(fact);
      ({ cursor, totals } = answer);
      changes.add(totals.changes);
    } while (cursor !== undefined);
  }
  const complete = changes.size === 1;
  const found = [...problems.values(), ...(complete ? crossCheck(facts, totals) : [])];
  return { ok: found.length === 0, problems: found, complete };
}
