// The benchmark: `npm run bench -- --help`. The report goes to stdout and progress to stderr.
import { mkdirSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Redis } from "ioredis";
import { startServer } from "../support/servers.ts";
import { startReplicated } from "../support/topologies.ts";
import { chart } from "./chart.ts";
import { conditions } from "./conditions.ts";
import { type Options, parseOptions, USAGE } from "./options.ts";
import { Programs } from "./programs.ts";
import type { Result, Scenario } from "./row.ts";
import { Runner } from "./runner.ts";
import { contendersIn, table } from "./table.ts";

const LEGEND = [
  "× is moonq's figure divided by the rival's, and ± is half the range of the rounds.",
  "Kept is the share of moonq's figure that moonq/bullmq has, with the program that BullMQ runs.",
  "As deployed: own ids, 3 attempts, backoff, the latest 1,000 kept, 1 KB of data, a result and a listener.",
  "Other workers run at concurrency 100 and remove completed jobs, unless the row says otherwise.",
];

function readOptions(args: string[]): Options {
  if (args.includes("--help")) {
    console.log(USAGE);
    process.exit(0);
  }
  try {
    return parseOptions(args);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    process.exit(2);
  }
}

function drawChart(results: Result[], footnotes: string[]): void {
  const rates = results.filter(({ row }) => row.unit === "jobs/s");
  if (rates.length === 0) return void console.error("No row in jobs/s was run, so there is no chart.");
  mkdirSync("docs", { recursive: true });
  writeFileSync("docs/benchmark.svg", chart(rates, footnotes));
  console.error("Drew docs/benchmark.svg");
}

/** The servers last for this scenario alone, so that no rewrite of their files runs into another. */
async function runReplicated(scenario: Scenario): Promise<Result[]> {
  const servers = await startReplicated({ args: ["--appendonly", "yes"] });
  const primary = new Redis(servers.url);
  try {
    return await new Runner(options, programs, primary, servers.primary.port).run(scenario);
  } finally {
    primary.disconnect();
    await servers.stop();
  }
}

const options = readOptions(process.argv.slice(2));
process.chdir(fileURLToPath(new URL("../..", import.meta.url)));
const programs = new Programs();
process.on("exit", () => programs.close());
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const server = await startServer();
const redis = new Redis(server.url);
try {
  const runner = new Runner(options, programs, redis, server.port);
  const results: Result[] = [];
  for (const scenario of options.scenarios) {
    const start = performance.now();
    results.push(
      ...(await (scenario.server === "replicated" ? runReplicated(scenario) : runner.run(scenario))),
    );
    console.error(`${scenario.name} took ${((performance.now() - start) / 1000).toFixed(1)} s`);
  }
  const facts = [...(await conditions(options, contendersIn(results), redis)), ...runner.notes];
  console.log(`\n${table(results)}\n\n${[...facts, ...LEGEND].map((line) => `- ${line}`).join("\n")}`);
  if (options.chart) drawChart(results, facts);
  const failed = results.some(({ samples }) => Object.values(samples).some(({ length }) => length === 0));
  process.exitCode = failed ? 1 : 0;
} finally {
  redis.disconnect();
  await server.stop();
}
