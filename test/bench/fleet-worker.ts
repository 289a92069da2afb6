// A worker process that takes orders from workloads/fleet.ts and answers each with the jobs it has run.
import { type Consumer, loadContender } from "./contender.ts";
import { Stage } from "./stage.ts";
import { readTask } from "./task.ts";

export type Order = "open" | "start" | "close";

process.on("disconnect", () => process.exit(0));
const task = readTask();
const stage = new Stage(task, await loadContender(task.contender));
const ran: number[] = [];
let consumer: Consumer | undefined;

process.on("message", async (order: Order) => {
  if (order === "open") {
    consumer = await stage.consumer(async ({ data }) => void ran.push(data.index), { concurrency: 100 });
  }
  if (order === "start") consumer?.start();
  if (order === "close") await consumer?.close();
  process.send?.(order === "close" ? ran.splice(0) : []);
});
process.send?.([]);
