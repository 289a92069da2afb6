// A worker that ends by closeOnSignals(), or with "once" after runOnce(). Nothing here calls process.exit.
import process from "node:process";
import { Worker } from "../../src/index.ts";

const [connection, prefix, mode] = process.argv.slice(2);

async function handler(job) {
  if (job.name === "quick") return;
  await job.log("started");
  while (!job.closing) await new Promise((resolve) => setTimeout(resolve, 5));
  await job.updateProgress(1);
  if (job.name === "slow") await new Promise((resolve) => setTimeout(resolve, 300));
  return job.name === "stubborn" ? new Promise(() => {}) : "saw closing";
}

const worker = new Worker("q", handler, { connection, prefix, concurrency: 2 });
if (mode === "once") console.log(JSON.stringify(await worker.runOnce()));
else if (mode === "hook") {
  // The app's own hook comes first, and stands in for npm, which passes the signal on.
  process.once("SIGTERM", () => {
    void worker.close();
    process.kill(process.pid, "SIGTERM");
  });
  worker.closeOnSignals();
} else worker.closeOnSignals(mode ? { timeout: mode } : {});
