// Runs the CLI in this process, on streams that a test can read and write.
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough, Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { main } from "../../src/extras/cli/main.ts";
import { redisUrl } from "./harness.ts";
import { ROOT, scriptArguments } from "./runtime.ts";

/** Starts a command on the test's server and prefix. `out` and `err` grow; `done` gives them with the exit code. */
export function start(t, args, { input = "", tty = false, env = {}, onWrite = (_) => undefined } = {}) {
  const run = { out: "", err: "", code: undefined };
  const screen = (name) => {
    const write = (chunk, _, done) => {
      run[name] += chunk;
      Promise.resolve(name === "out" ? onWrite(run.out) : undefined).then(() => done(), done);
    };
    return Object.assign(new Writable({ write }), tty && { isTTY: true, columns: 100, rows: 40 });
  };
  const host = Object.assign(new EventEmitter(), {
    stdin: Object.assign(new PassThrough().end(input), { isTTY: tty }),
    stdout: screen("out"),
    stderr: screen("err"),
    env: { REDIS_URL: redisUrl, ...env },
  });
  const done = main(["--prefix", t.prefix, ...args], host).then((code) => Object.assign({}, run, { code }));
  const stop = () => {
    host.emit("SIGINT");
    return done;
  };
  t.defer(() => host.listenerCount("SIGINT") > 0 && stop());
  return Object.assign(run, { done, stop });
}

export const moonq = (t, args, options?) =>
  start(t, typeof args === "string" ? args.split(" ") : args, options).done;

/** The output of a command that must succeed, with --json. */
export async function json(t, args, options?) {
  const { code, out, err } = await moonq(
    t,
    [...(typeof args === "string" ? args.split(" ") : args), "--json"],
    options,
  );
  if (code !== 0) throw new Error(`exit code ${code}: ${err}`);
  return JSON.parse(out);
}

/** Runs a command as a real process with a heap of 256 MB, in the place of `"$@"` in a line of the shell. */
export async function inShell(t, args, line = 'exec "$@"') {
  const node = [process.execPath, "--max-old-space-size=256", ...scriptArguments("src/extras/cli/index.ts")];
  const command = [...node, "--prefix", t.prefix, "--url", redisUrl, ...args];
  const child = spawn("sh", ["-c", line, "sh", ...command], { cwd: ROOT, stdio: ["ignore", "pipe", "pipe"] });
  const [out, err, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  return { out, err, code };
}

/** The data of a queue's jobs, which are then removed. */
export async function takeData(queue) {
  const { jobs } = await queue.getJobs({ limit: 10_000 });
  await queue.drain();
  return jobs.map((job) => job.data);
}

/** The path of a file that is removed with the test, and exists if it is given content. */
export async function tempFile(t, content?, name = "file") {
  const dir = await mkdtemp(join(tmpdir(), "moonq-cli-"));
  t.defer(() => rm(dir, { recursive: true }));
  if (content !== undefined) await writeFile(join(dir, name), content);
  return join(dir, name);
}
