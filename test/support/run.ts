// `npm test`: runs each test file in a process of its own, on each runtime, against a real Redis.
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { bundle } from "./bundle.ts";
import { startLua54 } from "./lua54/proxy.ts";
import { compiledPath, ROOT, RUNTIMES, type Runtime, runtimeBinary } from "./runtime.ts";
import { schedule, type Task } from "./schedule.ts";
import { findBinary, SERVER_NAMES, serverBinary, useRedis } from "./servers.ts";
import { startCluster } from "./topologies.ts";

const LUA_54 = "lua5.4";

const USAGE = `Usage: npm test -- [options] [parts of file names]
  --runtime NAME  ${RUNTIMES.join(", ")}; may be repeated (default: all)
  --server NAME   ${SERVER_NAMES.join(", ")} (default: the one installed);
                  or ${LUA_54}: test/*.test.ts with the scripts run in that Lua (default runtime: node)
  --cluster       test/*.test.ts against a three-master Cluster (default runtime: node)
  --portable      only test/*.test.ts, the files that all runtimes share
  --jobs N        files at a time (default: 5)
  --timeout N     seconds that one test may take (default: 120)
  --verbose       show the output of files that pass too`;

const OVERALL_LIMIT = 30 * 60_000;

interface Counts {
  passed: number;
  failed: number;
  skipped: number;
}

interface Result extends Counts {
  runtime: Runtime;
}

function readArguments() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      runtime: { type: "string", multiple: true },
      server: { type: "string" },
      cluster: { type: "boolean" },
      portable: { type: "boolean" },
      jobs: { type: "string" },
      timeout: { type: "string" },
      verbose: { type: "boolean" },
    },
  });
  const server =
    values.server === undefined ? undefined : oneOf("--server", values.server, [...SERVER_NAMES, LUA_54]);
  const lua54 = server === LUA_54;
  if (lua54 && values.cluster)
    throw new Error(`--server ${LUA_54} is a single server, so it cannot go with --cluster`);
  const runtimes = values.runtime ?? (values.cluster || lua54 ? ["node"] : RUNTIMES);
  return {
    filters: positionals,
    runtimes: runtimes.map((name) => oneOf("--runtime", name, RUNTIMES)),
    server: lua54 ? undefined : server,
    lua54,
    cluster: values.cluster,
    portable: values.portable || values.cluster || lua54,
    jobs: count("--jobs", values.jobs ?? "5"),
    timeout: count("--timeout", values.timeout ?? "120") * 1_000,
    verbose: values.verbose,
  };
}

function oneOf<T extends string>(flag: string, value: string, allowed: readonly T[]): T {
  if (allowed.includes(value as T)) return value as T;
  throw new Error(`${flag} must be one of ${allowed.join(", ")}, got "${value}"`);
}

function count(flag: string, value: string): number {
  if (/^[1-9]\d*$/.test(value)) return Number(value);
  throw new Error(`${flag} must be a positive integer, got "${value}"`);
}

function testFiles(dir: string): string[] {
  const names = existsSync(join(ROOT, dir)) ? readdirSync(join(ROOT, dir)).sort() : [];
  return names
    .filter((name) => name.endsWith(".test.ts"))
    .map((name) => `${dir}/${name}`)
    .filter((file) => options.filters.length === 0 || options.filters.some((part) => file.includes(part)));
}

function commandLine(runtime: Runtime, file: string): string[] {
  if (runtime === "bun") return ["test", `--timeout=${options.timeout}`, `./${file}`];
  if (runtime === "deno") return ["test", "--allow-all", "--no-check", file];
  // Not `--test`, which counts a file with no tests as one that passed.
  return ["--enable-source-maps", "--test-reporter=spec", compiledPath(compiled, file)];
}

function countTests(runtime: Runtime, output: string): Counts {
  if (runtime === "deno") return countDenoTests(output);
  const total = (word: string) => {
    const line = new RegExp(runtime === "node" ? `^ℹ ${word} (\\d+)$` : `^ *(\\d+) ${word}$`, "gm");
    return Number([...output.matchAll(line)].at(-1)?.[1] ?? 0);
  };
  const failed = total("fail") + total("cancelled");
  return { passed: total("pass"), failed, skipped: total("skip(?:ped)?") };
}

/** Deno's own totals count groups as tests. A group's result follows the more indented ones of its members. */
function countDenoTests(output: string): Counts {
  const counts = { passed: 0, failed: 0, skipped: 0 };
  let lastDepth = 0;
  for (const [, indent = "", result] of output.matchAll(/^( *).* \.\.\. (ok|FAILED|ignored) \(/gm)) {
    if (indent.length >= lastDepth)
      counts[result === "ok" ? "passed" : result === "FAILED" ? "failed" : "skipped"]++;
    lastDepth = indent.length;
  }
  return counts;
}

const running = new Set<() => void>();

/** Runs one file in a process group of its own, so that whatever it leaves running ends with it. */
function runFile({ runtime, file }: Task, redisUrl: string): Promise<{ output: string; ok: boolean }> {
  const child = spawn(runtimeBinary(runtime), commandLine(runtime, file), {
    cwd: ROOT,
    env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined, TMPDIR: scratch, TEST_REDIS_URL: redisUrl },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  let output = "";
  const kill = () => {
    try {
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      child.kill("SIGKILL");
    }
  };
  const killAfter = (ms: number, why: string) =>
    setTimeout(() => {
      output += `\nKilled: ${why}\n`;
      kill();
    }, ms);
  // Only Bun has a flag for a test's timeout, but every runtime prints a line as each test ends.
  const silence = killAfter(
    options.timeout + 2_000,
    "the next test hangs, or the last one left something open",
  );
  const overall = killAfter(deadline - Date.now(), "the whole run is out of time");
  for (const pipe of [child.stdout, child.stderr]) {
    pipe.setEncoding("utf8").on("data", (text) => {
      output += text;
      silence.refresh();
    });
  }
  running.add(kill);
  child.on("exit", kill);
  return new Promise((resolve) => {
    const finish = (ok: boolean, note = "") => {
      running.delete(kill);
      clearTimeout(silence);
      clearTimeout(overall);
      resolve({ output: output + note, ok });
    };
    child.on("error", (error) => finish(false, error.message));
    child.on("close", (status) => finish(status === 0));
  });
}

async function runAndReport(task: Task, redisUrl: string): Promise<Result> {
  const { runtime, file } = task;
  const started = Date.now();
  const { output, ok } =
    started < deadline ? await runFile(task, redisUrl) : { output: "Not run: out of time", ok: false };
  const counts = countTests(runtime, output);
  // A crash or a hang is a failure that no test reported.
  if (!ok) counts.failed ||= 1;
  const seconds = ((Date.now() - started) / 1_000).toFixed(1);
  console.log(
    `${counts.failed ? "FAIL" : "ok  "} ${runtime.padEnd(4)} ${file} (${describe(counts)}; ${seconds} s)`,
  );
  if (counts.failed || options.verbose) console.log(`${output.trimEnd().replace(/^/gm, "    ")}\n`);
  if (counts.failed) failures.push(`${runtime} ${file}`);
  return { ...counts, runtime };
}

/** A lane has a server to itself, unless all share one, so that no file waits behind another's long scripts. */
async function runLane(next: () => Task | undefined): Promise<Result[]> {
  const redis = await useRedis("TEST_REDIS_URL");
  const results: Result[] = [];
  for (let task = next(); task; task = next()) results.push(await runAndReport(task, redis.url));
  await redis.stop();
  return results;
}

function totalOf(runtime: Runtime, results: Result[]): Counts {
  const counts = sum(results.filter((result) => result.runtime === runtime));
  if (counts.passed + counts.failed > 0) return counts;
  failures.push(`${runtime} ran no test`);
  return { ...counts, failed: 1 };
}

function sum(all: Counts[]): Counts {
  const total = (field: keyof Counts) => all.reduce((n, counts) => n + counts[field], 0);
  return { passed: total("passed"), failed: total("failed"), skipped: total("skipped") };
}

function describe({ passed, failed, skipped }: Counts): string {
  return `${passed} passed, ${failed} failed${skipped ? `, ${skipped} skipped` : ""}`;
}

function quit(message: string): never {
  console.error(message);
  process.exit(2);
}

let options: ReturnType<typeof readArguments>;
try {
  options = readArguments();
} catch (error) {
  quit(`${(error as Error).message}\n\n${USAGE}`);
}

const everywhere = testFiles("test");
const nodeOnly = options.portable ? [] : testFiles("test/node");
const plan = options.runtimes
  .map((runtime) => ({ runtime, files: runtime === "node" ? [...everywhere, ...nodeOnly] : everywhere }))
  .filter(({ files }) => files.length > 0 || options.filters.length === 0);
if (plan.length === 0)
  quit(`No test file for ${options.runtimes.join(", ")} matches ${options.filters.join(" or ")}`);

const deadline = Date.now() + OVERALL_LIMIT;
const failures: string[] = [];
const scratch = mkdtempSync(join(tmpdir(), "moonq-test-"));
mkdirSync(join(ROOT, ".cache"), { recursive: true });
const compiled = mkdtempSync(join(ROOT, ".cache/tests-"));
process.on("exit", () => {
  for (const kill of running) kill();
  for (const folder of [scratch, compiled]) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(130));

const onNode = plan.find(({ runtime }) => runtime === "node");
if (onNode) await bundle(onNode.files, compiled).catch((error: Error) => quit(error.message));

if (options.server) {
  process.env.TEST_REDIS_BINARY = await serverBinary(options.server);
  // Otherwise most tests would pass on some other server than the one asked for.
  delete process.env.TEST_REDIS_URL;
} else if (options.lua54 || !process.env.TEST_REDIS_URL) {
  process.env.TEST_REDIS_BINARY = await findBinary().catch((error: Error) =>
    quit(`${error.message}\n(${(error.cause as Error).message.trim()})`),
  );
}
// Node takes a tenth of a second to read these at each start, and only a server that was named can need them.
if (!process.env.TEST_REDIS_URL) delete process.env.NODE_EXTRA_CA_CERTS;
const lua54 = options.lua54 ? await startLua54() : undefined;
if (lua54) process.env.TEST_REDIS_URL = lua54.url;
// A long node timeout, so that a busy machine is not taken for a failed node.
const cluster = options.cluster ? await startCluster({ nodeTimeout: 15_000 }) : undefined;
if (cluster)
  process.env.TEST_REDIS_CLUSTER = cluster.nodes.map(({ host, port }) => `${host}:${port}`).join(",");

const tasks = plan.flatMap(({ runtime, files }) => files.map((file) => ({ runtime, file })));
const results = (await Promise.all(schedule(tasks, options.jobs).map(runLane))).flat();
const totals = plan.map(({ runtime }) => totalOf(runtime, results));
await Promise.all([lua54?.stop(), cluster?.stop()]);

console.log();
for (const failure of failures) console.log(`FAIL ${failure}`);
console.log(describe(sum(totals)));
process.exitCode = failures.length > 0 ? 1 : 0;
