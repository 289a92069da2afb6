// One worker process of a trial. It writes each thing to the ledger first, and ends when its stdin does.
import assert from "node:assert/strict";
import { openSync, writeSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import * as today from "../../src/index.ts";
import { connectionTo } from "./address.ts";
import { keyOf, OUTAGE, QUOTA } from "./ledger.ts";

const { number, file, address, queues, starvation, options, build } = JSON.parse(process.argv[2]);
const ledger = openSync(file, "a");
const note = (what, detail, job?) =>
  writeSync(ledger, `${JSON.stringify([what, number, Date.now(), detail, job?.id, job?.token])}\n`);

const { Limiter, Worker }: typeof today = build ? await import(build) : today;
if (Worker !== today.Worker) note("release", build);

/** What a call of a handler may throw through no fault of the queue's. */
const INTERRUPTIONS = options.durability ? [...OUTAGE, "NOT_DURABLE"] : OUTAGE;

function endProcess() {
  note("poisoned", null);
  writeSync(1, "poisoned\n");
  process.kill(process.pid, "SIGKILL");
}

async function step(job, name) {
  const value = await job.step(name, async () => {
    note("work", name, job);
    await sleep(20);
    return name;
  });
  assert.equal(value, name);
  note("stored", name, job);
}

async function workflow(job) {
  await step(job, "first");
  await job.sleep("nap", job.data.nap);
  await Promise.all([step(job, "left"), step(job, "right")]);
  const results = await job.runChildren("children", job.data.children);
  assert.equal(results.filter((result) => typeof result === "string").length, job.data.children.length);
  await step(job, "last");
}

async function handle(job) {
  const { hold, fails = 0, needs, children, awaits, cost } = job.data;
  note("run", keyOf(job), job);
  if (awaits) assert.equal(await job.waitFor("approval"), job.id);
  if (cost) note("grant", await limiter.take({ cost, job }));
  if (hold) await sleep(hold);
  if (job.name === "poison") endProcess();
  if (job.attemptsMade < fails) throw Object.assign(new Error("as planned"), { code: "PLANNED" });
  if (needs) assert.equal(Object.values(await job.getDependencyResults()).filter(Boolean).length, needs);
  if (children) await workflow(job);
  return job.token;
}

const connection = connectionTo(address);

const onError = ({ code, message }) => {
  if (![...INTERRUPTIONS, "LOCK_LOST", "REDIS_FULL"].includes(code))
    note("error event", `${code} ${message}`);
};

const { prefix, requestTimeout } = options;
// The release has none.
const limiter =
  Limiter &&
  new Limiter("quota", { connection, prefix, requestTimeout, limits: [QUOTA] }).on("error", onError);

const workers = queues.map((name) =>
  new Worker(name, handle, { ...options, connection })
    .on("completed", (job) => note("outcome", "completed", job))
    .on("failed", (job, error, { final }) => {
      // That ends no run. The audit says whether it was the right job.
      if (error.code === "JOB_STALLED") return;
      const interrupted = INTERRUPTIONS.includes(error.code);
      if (!interrupted && error.code !== "PLANNED") note("a handler threw", `${error.code} ${error.message}`);
      note("outcome", final ? "failed" : interrupted ? "interrupted" : "retried", job);
    })
    .on("error", onError),
);

let lastBeat = Date.now();
const pulse = setInterval(() => {
  if (Date.now() - lastBeat > starvation) note("starved", lastBeat);
  lastBeat = Date.now();
}, 100);

process.stdin.resume().on("end", async () => {
  await Promise.all(workers.map((worker) => worker.close({ timeout: "5s" })));
  await limiter?.close();
  clearInterval(pulse);
});
console.log("started");
