// Goes past each of the core's limits of size and depth, and prints what each refusal was.
import process from "node:process";
import { expandTemplate, Queue } from "../../src/index.ts";

const [connection, prefix] = process.argv.slice(2);
const queue = new Queue("q", { connection, prefix });
const job = await queue.add("kept", null);

const large = "x".repeat(30_000_000);
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));
const doubled = Array.from({ length: 60 }).reduce((inner) => [inner, inner], [1]);
const entry = { type: "job", id: "a", name: "a", state: "wait", options: {}, data: "", status: {} };
const nodes = (count) => Array.from({ length: count }, (_, i) => ({ ref: `n${i}`, name: "a" }));

const ATTEMPTS = {
  "large data": () => queue.add("a", large),
  "data of one part many times": () => queue.add("a", doubled),
  "the same with a dependency": () => queue.add("a", doubled, { dependsOn: [job.id] }),
  "a vast empty array": () => queue.add("a", new Array(2 ** 31)),
  "deep data": () => queue.add("a", nested(20_000)),
  "large meta": () => queue.add("a", null, { meta: { large } }),
  "deep meta": () => queue.add("a", null, { meta: { deep: nested(995) } }),
  "large progress": () => job.updateProgress({ large }),
  "deep progress": () => job.updateProgress(nested(5000)),
  "large log meta": () => job.log("a", { meta: large }),
  "a long pattern": () => queue.upsertJobScheduler("s", { pattern: `${"1,".repeat(1e6)}1 * * * *` }),
  "a long search": () => queue.getJobs({ search: large }),
  "a long page": () => queue.getJobs({ limit: 1e9 }),
  "a large graph": () => queue.addGraph(nodes(100_001)),
  "a large schedule": () => queue.upsertJobScheduler("s", { every: "1h" }, { graph: nodes(501) }),
  "a deep template": () => expandTemplate([{ ref: "a", name: "a", data: nested(20_000) }], [{}]),
  "deep options in an import": () =>
    queue.import([entry, { ...entry, id: "b", options: { meta: nested(20_000) } }]),
  "a deep status in an import": () =>
    queue.import([entry, { ...entry, id: "b", status: { group: { id: "g", x: nested(2000) } } }]),
};

const codes = {};
for (const [what, attempt] of Object.entries(ATTEMPTS)) {
  try {
    await attempt();
    codes[what] = "accepted";
  } catch (error) {
    codes[what] = error.message.length < 500 ? error.code : "too long a message";
  }
}
await queue.close();
console.log(JSON.stringify(codes));
