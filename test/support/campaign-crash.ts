// One side of a campaign that kills itself half-way. Arguments: "dispatch" or "send", the URL, the prefix.
import process from "node:process";
import { createNotifyWorker, dispatchCampaign } from "../../src/extras/notify/index.ts";
import { Queue } from "../../src/index.ts";

const [role, connection, prefix] = process.argv.slice(2);
const die = () => new Promise(() => process.kill(process.pid, "SIGKILL"));

if (role === "dispatch") {
  const queue = new Queue("q", { connection, prefix });
  let pages = 0;
  // Between the third page's add and its checkpoint.
  queue.use(async (jobs, next) => {
    const added = await next(jobs);
    if (++pages === 3) await die();
    return added;
  });
  await dispatchCampaign(queue, {
    id: "c",
    channel: "sms",
    pageSize: 10,
    page: (offset, limit) => Array.from({ length: limit }, (_, i) => offset + i),
    recipient: (n) => n,
    message: (n) => `hello ${n}`,
  });
} else {
  const channels = { sms: { send: (n) => (n === 25 ? die() : undefined) } };
  createNotifyWorker("q", {
    connection,
    prefix,
    channels,
    concurrency: 5,
    lockDuration: 500,
    maxStalledCount: 100,
  });
}
