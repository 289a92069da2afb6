// Durable steps: an order's worker is killed midway, and another finishes it with no finished step repeated.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import process from "node:process";
import { createInterface } from "node:readline";
import { type Job, Queue, resultOf, Worker } from "../src/index.ts";
import { spawnScript } from "../test/support/runtime.ts";
import { useRedis } from "../test/support/servers.ts";

type Service = (task: string) => Promise<string>;

async function handle(job: Job, call: Service): Promise<unknown> {
  if (job.name !== "fulfil") return call(`${job.name} ${job.data}`);
  const [payment] = await Promise.all([
    job.step("charge", () => call("charge")),
    job.step("reserve", () => call("reserve")),
  ]);
  const label = await job.step("label", () => call("label"));
  const parcels = ["book", "lamp"].map((item) => ({ name: "pack", data: item }));
  await job.runChildren("pack", parcels);
  await job.sleep("await the van", "100ms");
  return { payment, label };
}

/** Reports each task on its output, and hangs in the middle of the label. */
function doomedWorker(connection: string, prefix: string): void {
  const call: Service = async (task) => {
    console.log(task);
    return task === "label" ? new Promise(() => {}) : `${task} by the first worker`;
  };
  new Worker("orders", (job) => handle(job, call), { connection, prefix, lockDuration: "2s" });
}

async function main(): Promise<void> {
  const redis = await useRedis("REDIS_URL");
  const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
  const queue = new Queue("orders", options);
  const { fulfil, email } = await queue.addGraph([
    { ref: "fulfil", name: "fulfil" },
    { ref: "email", name: "email", data: resultOf("fulfil", "label") },
  ]);

  const started: string[] = [];
  const doomed = spawnScript(new URL(import.meta.url), [options.connection, options.prefix]);
  for await (const task of createInterface({ input: doomed.stdout })) {
    started.push(task);
    console.log(`first worker: ${task}${task === "label" ? " (killed)" : ""}`);
    if (task === "label") doomed.kill("SIGKILL");
  }

  const call: Service = async (task) => {
    started.push(task);
    console.log(`second worker: ${task}`);
    return `${task} by the second worker`;
  };
  const worker = new Worker("orders", (job) => handle(job, call), options);
  await email.waitUntilFinished();

  const label = "label by the second worker";
  assert.deepEqual(await fulfil.waitUntilFinished(), { payment: "charge by the first worker", label });
  // Only the step that was under way ran again.
  assert.deepEqual(started, [
    "charge",
    "reserve",
    "label",
    "label",
    "pack book",
    "pack lamp",
    `email ${label}`,
  ]);

  await worker.close();
  await queue.obliterate();
  await queue.close();
  await redis.stop();
}

const [url, prefix] = process.argv.slice(2);
if (url && prefix) doomedWorker(url, prefix);
else await main();
