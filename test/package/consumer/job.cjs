const { once } = require("node:events");
const { Queue, Worker } = require("moonq");

async function main([connection, prefix]) {
  const queue = new Queue("q", { connection, prefix });
  const worker = new Worker("q", (job) => job.data * 2, { connection, prefix });
  const results = [];
  for (const n of [1, 2])
    results.push((await Promise.all([once(worker, "completed"), queue.add("n", n)]))[0][1]);
  await worker.close();
  await queue.obliterate();
  await queue.close();
  console.log(results.join(" "));
}

main(process.argv.slice(2));
