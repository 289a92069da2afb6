import { once } from "node:events";
import process from "node:process";
import { spawnScript } from "../support/runtime.ts";

/** Runs `npm test` on Node with these arguments, showing its output, and gives its totals. */
export async function runSuite(args: string[], env: Record<string, string> = {}) {
  const child = spawnScript("test/support/run.ts", ["--runtime", "node", ...args], {
    TEST_REDIS_URL: undefined,
    ...env,
  });
  const stop = () => child.kill();
  process.on("exit", stop);
  let output = "";
  child.stdout.on("data", (text) => (output += text)).pipe(process.stdout);
  child.stderr.pipe(process.stderr);
  const [status] = await once(child, "close");
  process.off("exit", stop);
  const [, passed = 0, failed = 0] = [...output.matchAll(/^(\d+) passed, (\d+) failed/gm)].at(-1) ?? [];
  return { passed: Number(passed), failed: Number(failed) || Number(status !== 0) };
}
