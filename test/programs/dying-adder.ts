// Adds a large graph, or a job's many children, and is killed once a call with the given text has run.
import process from "node:process";
import { Queue, Worker } from "../../src/index.ts";
import { toDriver } from "../../src/redis/ioredis.ts";

const [url, prefix, name, size, lastWords] = process.argv.slice(2);
const driver = toDriver(url, "connection");

function openLink(exclusive) {
  const link = driver.openLink(exclusive);
  const send = async (command, args) => {
    const reply = await link.send(command, args);
    if (args.some((text) => text.includes(lastWords))) process.kill(process.pid, "SIGKILL");
    return reply;
  };
  return Object.create(link, { send: { value: send } });
}

// What a dead client has staged is removed after twice its requestTimeout.
const options = { connection: { ...driver, openLink }, prefix, requestTimeout: "3s" };
const parts = Array.from({ length: Number(size) }, (_, i) => ({ name: "part", data: i }));

if (name === "children") {
  new Worker(name, (job) => job.runChildren("parts", parts), { ...options, lockDuration: "3s" });
} else {
  await new Queue(name, options).addGraph([
    {
      ref: "sum",
      name: "sum",
      dependsOn: parts.map((_, i) => `${i}`),
      opts: { jobId: "sum", dependsOn: ["stored"] },
    },
    ...parts.map((part, i) => ({ ...part, ref: `${i}` })),
  ]);
}
