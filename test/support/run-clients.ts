// `npm run test:clients`: the behaviour suite through node-redis on Node, then through Bun's client on Bun.
// Arguments go to the test runner in place of the list of files: `npm run test:clients -- worker`.
import { once } from "node:events";
import { readdirSync } from "node:fs";
import process from "node:process";
import { ROOT, spawnScript } from "./runtime.ts";

const RUNS = [
  ["node-redis", "node"],
  ["bun-redis", "bun"],
] as const;

const suite = readdirSync(`${ROOT}test`).filter((name) => name.endsWith(".test.ts"));
const selection = process.argv.length > 2 ? process.argv.slice(2) : suite.map((name) => `test/${name}`);

for (const [client, runtime] of RUNS) {
  console.log(`\n${client} on ${runtime}`);
  const args = ["--runtime", runtime, ...selection];
  const runner = spawnScript("test/support/run.ts", args, { TEST_REDIS_CLIENT: client }, "node");
  const stop = () => {
    runner.kill();
    process.exit(130);
  };
  process.once("SIGINT", stop).once("SIGTERM", stop);
  runner.stdout.pipe(process.stdout);
  runner.stderr.pipe(process.stderr);
  const [status] = await once(runner, "close");
  process.off("SIGINT", stop).off("SIGTERM", stop);
  if (status !== 0) process.exitCode = 1;
}
