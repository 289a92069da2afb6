// Runs an added job and a scheduled one, and prints their results. A third argument names a processor file.
import process from "node:process";
import { Queue, Worker } from "moonq";

const [connection, prefix, file] = process.argv.slice(2);
const processor = file ? new URL(file, import.meta.url) : (job) => job.data * 2;
const queue = new Queue("q", { connection, prefix });
const worker = new Worker("q", processor, { connection, prefix });
const results = [];
const finished = new Promise((resolve, reject) => {
  worker.on("completed", (_, result) => results.push(result) === 2 && resolve());
  worker.on("failed", (_, error) => reject(error)).on("error", reject);
});

await queue.add("n", 1);
await queue.upsertJobScheduler("s", { pattern: "@yearly", immediately: true }, { name: "n", data: 2 });
await finished;
await worker.close();
await queue.obliterate();
await queue.close();
console.log(results.join(" "));
