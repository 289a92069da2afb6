// A worker that ends by closeOnSignals(), or with "once" after runOnce(). Nothing here calls process.exit.
import process from "node:process";
import { Worker } from "../../src/index.ts";

const [connection, prefix, mode] = process.argv.slice(2);

async function handler(job) {
  if (job.name === "quick") return;
  await job.log("started");
  while (!job.closing) await new Promise((resolve) => setTimeout(resolve, 5));
  await job.updateProgress(1);
  return job.name === "stubborn" ? new Promise(() => {}) : "saw closing";
}

const worker = new Worker("q", handler, { connection, prefix, concurrency: 2 });
if (mode === "once") console.log(JSON.stringify(await worker.runOnce()));
else worker.closeOnSignals(mode ? { timeout: mode } : {});
