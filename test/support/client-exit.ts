// Runs a job through another client and closes everything, after which the process must end unaided.
// Arguments: the kind of client, the server's URL, the prefix. It waits for a line before it closes.
import { once } from "node:events";
import process from "node:process";
import { Queue, Worker } from "../../src/index.ts";
import { openClient } from "./clients.ts";

const [kind, url, prefix] = process.argv.slice(2);
const { connection, close } = await openClient(kind, url);
const queue = new Queue("q", { connection, prefix }).on("error", () => {});
const worker = new Worker("q", () => "done", { connection, prefix }).on("error", () => {});
console.log(await queue.addAndWait("job", null));
await once(process.stdin, "data");
process.stdin.destroy();
const late = new Worker("q", () => {}, { connection, prefix }).on("error", () => {});
await new Promise((resolve) => setImmediate(resolve));
await Promise.all([late.close(), worker.close(), queue.close()]);
close();
