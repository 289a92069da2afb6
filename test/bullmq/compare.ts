// Runs the programs on BullMQ and on moonq/bullmq, and compares what they give.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { Queue } from "../../src/index.ts";
import { moduleUrl } from "../support/runtime.ts";
import { type Program, REFUSED, Stage } from "./program.ts";

const TIME_LIMIT = 60_000;

const SPECIFIERS = {
  bullmq: pathToFileURL(createRequire(import.meta.url).resolve("bullmq")).href,
  moonq: moduleUrl("src/extras/bullmq/index.ts").href,
};

export type Side = keyof typeof SPECIFIERS;

/** The programs of those files whose names have one of `parts`, or of all. */
export async function loadPrograms(parts: string[] = []): Promise<Program[]> {
  const folder = new URL("programs/", import.meta.url);
  const files = readdirSync(folder).filter(
    (file) => file.endsWith(".ts") && (parts.length === 0 || parts.some((part) => file.includes(part))),
  );
  const modules = await Promise.all(
    files.sort().map((file) => import(moduleUrl(new URL(file, folder)).href)),
  );
  return modules.flatMap((module) => module.programs);
}

async function verifyQueues(stage: Stage): Promise<void> {
  for (const name of stage.names) {
    const queue = new Queue(name, stage.options);
    const { problems } = await queue.verify().finally(() => queue.close());
    assert.deepEqual(problems, []);
  }
}

export async function runOn(side: Side, program: Program, url: string): Promise<unknown> {
  const stage = new Stage(await import(SPECIFIERS[side]), SPECIFIERS[side], url);
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(reject, TIME_LIMIT, new Error("it did not end"));
  });
  try {
    const value = structuredClone(await Promise.race([program.run(stage), late]).finally(() => stage.end()));
    assert.notEqual(value, undefined, "a program must give a value");
    if (side === "moonq") await verifyQueues(stage);
    return value;
  } catch (cause) {
    if (cause.message.startsWith("moonq/bullmq has no ")) return REFUSED;
    throw new Error(`on ${side}: ${cause.message}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}

/** Throws unless both give the same, or each what `differs` says. In a diff, moonq's value is the actual one. */
export async function compare(program: Program, url: string): Promise<void> {
  const [bullmq, moonq] = await Promise.all([runOn("bullmq", program, url), runOn("moonq", program, url)]);
  if (!program.differs) return assert.deepEqual(moonq, bullmq);
  assert.notDeepEqual(program.differs.moonq, program.differs.bullmq);
  assert.deepEqual({ bullmq, moonq }, program.differs);
}
