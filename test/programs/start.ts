import { once } from "node:events";
import { redisUrl, until } from "../support/harness.ts";
import { spawnScript } from "../support/runtime.ts";

/** Starts a program of engine.ts on this runtime, under the test's prefix. */
export function startProgram(t, program, url = redisUrl) {
  const child = spawnScript(new URL("./engine.ts", import.meta.url), [program, url, t.prefix]);
  const output = { stdout: "", stderr: "" };
  for (const pipe of ["stdout", "stderr"])
    child[pipe].setEncoding("utf8").on("data", (text) => (output[pipe] += text));
  let ending;
  void once(child, "close").then(([code, signal]) => (ending = { code, signal, ...output }));
  t.defer(() => ending || child.kill("SIGKILL"));
  return {
    stdin: child.stdin,
    output,
    kill: () => child.kill("SIGKILL"),
    exited: () => until(() => ending, 90_000),
  };
}
