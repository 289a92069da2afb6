// BullMQ's public members, read from its type declarations, and how the programs find each.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { type Program, REFUSED } from "./program.ts";

const DECLARATIONS = join(dirname(createRequire(import.meta.url).resolve("bullmq")), "../esm");

/** By the prefix that `covers` uses: the declarations, as "<file>:<name>", that it has the members of. */
const OWNERS = {
  "Queue.": ["classes/queue:Queue", "classes/queue-getters:QueueGetters", "classes/queue-base:QueueBase"],
  "Worker.": ["classes/worker:Worker"],
  "Job.": ["classes/job:Job"],
  "FlowProducer.": ["classes/flow-producer:FlowProducer"],
  "QueueEvents.": ["classes/queue-events:QueueEvents"],
  "QueueEventsProducer.": ["classes/queue-events-producer:QueueEventsProducer"],
  "Queue:": ["classes/queue:QueueListener"],
  "Worker:": ["classes/worker:WorkerListener"],
  "QueueEvents:": ["classes/queue-events:QueueEventsListener"],
  "JobsOptions.": [
    "interfaces/base-job-options:DefaultJobOptions",
    "interfaces/base-job-options:BaseJobOptions",
    "types/job-options:CompressableJobOptions",
  ],
  "QueueOptions.": [
    "interfaces/queue-options:QueueOptions",
    "interfaces/queue-options:QueueBaseOptions",
    "interfaces/queue-options:KeyPrefixOptions",
  ],
  "WorkerOptions.": [
    "interfaces/worker-options:WorkerOptions",
    "interfaces/sandboxed-options:SandboxedOptions",
  ],
  "QueueEventsOptions.": ["interfaces/queue-options:QueueEventsOptions"],
  "RepeatOptions.": ["interfaces/repeat-options:RepeatOptions"],
  "AdvancedOptions.": [
    "interfaces/advanced-options:AdvancedOptions",
    "interfaces/advanced-options:AdvancedRepeatOptions",
  ],
};

/** Node's own, which BullMQ only gives types. */
const OF_AN_EMITTER = ["on", "once", "off", "emit", "constructor"];

function membersOf(declaration: string): string[] {
  const [file, name] = declaration.split(":");
  const text = readFileSync(join(DECLARATIONS, `${file}.d.ts`), "utf8");
  const start = text.search(new RegExp(`^export (declare class|interface|type) ${name}\\b`, "m"));
  const body = text.slice(start, text.indexOf("\n}", start));
  const found = body.matchAll(/^ {4}(?:(?:static|readonly|get|set) )*'?([\w-]+)'?[?(<:]/gm);
  return [...found].map(([, member]) => member).filter((member) => !OF_AN_EMITTER.includes(member));
}

export type Verdict = "matches" | "differs" | "refused" | "untested";

/** A member matches only if no program that covers it differs. */
export function judgeMembers(programs: Program[]): Record<Verdict, string[]> {
  const verdicts = { matches: [], differs: [], refused: [], untested: [] };
  const members = Object.entries(OWNERS).flatMap(([owner, declarations]) =>
    declarations.flatMap(membersOf).map((name) => owner + name),
  );
  for (const member of new Set(members)) {
    const covering = programs.filter(({ covers }) => covers.includes(member));
    if (covering.length === 0) verdicts.untested.push(member);
    else if (covering.every(({ differs }) => differs?.moonq === REFUSED)) verdicts.refused.push(member);
    else verdicts[covering.some(({ differs }) => differs) ? "differs" : "matches"].push(member);
  }
  return verdicts;
}
