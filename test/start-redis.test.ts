import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { startRedis } from "../src/extras/testing/index.ts";
import { MoonqError } from "../src/index.ts";
import { spawnScript } from "./support/runtime.ts";
import { findBinary } from "./support/servers.ts";

const binary = await findBinary();
const scratch = mkdtempSync(join(tmpdir(), "moonq-start-redis-"));
after(() => rmSync(scratch, { recursive: true, force: true }));

async function send(url: string, command: string, ...args: string[]): Promise<unknown> {
  const client = new Redis(url, { retryStrategy: null }).on("error", () => {});
  try {
    return await client.call(command, args);
  } finally {
    if (client.status !== "end") client.disconnect();
  }
}

async function setting(url: string, name: string): Promise<string> {
  return ((await send(url, "CONFIG", "GET", name)) as string[])[1] as string;
}

/** Writes an executable shell script into a folder of its own. */
function shellScript(name: string, body: string) {
  const dir = mkdtempSync(join(scratch, "bin-"));
  writeFileSync(join(dir, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return { dir, file: join(dir, name) };
}

async function startParent() {
  const parent = spawnScript("test/programs/redis-parent.ts", [binary]);
  parent.stderr.pipe(process.stderr);
  const url = String(await once(parent.stdout, "data")).trim();
  return { parent, url, dir: await setting(url, "dir") };
}

async function assertGone(url: string, dir: string) {
  const deadline = Date.now() + 10_000;
  while (existsSync(dir) && Date.now() < deadline) await sleep(20);
  assert.equal(existsSync(dir), false);
  await assert.rejects(send(url, "PING"));
}

test("the server is ready at once, on loopback, with no persistence", async () => {
  await using server = await startRedis({ binary });
  assert.equal(server.url, `redis://127.0.0.1:${server.port}`);
  assert.match(String(await send(server.url, "INFO", "server")), new RegExp(`process_id:${server.pid}\\b`));
  assert.equal(await setting(server.url, "bind"), "127.0.0.1");
  assert.equal(await setting(server.url, "save"), "");
  assert.equal(await setting(server.url, "appendonly"), "no");
});

test("stop ends the server and removes its directory, and can be called again", async () => {
  const server = await startRedis({ binary });
  const dir = await setting(server.url, "dir");
  await Promise.all([server.stop(), server.stop()]);
  assert.throws(() => process.kill(server.pid, 0), { code: "ESRCH" });
  assert.equal(existsSync(dir), false);
  await server.stop();
});

test("servers started together are separate", async () => {
  const servers = await Promise.all([1, 2, 3, 4].map(() => startRedis({ binary })));
  const counters = await Promise.all(servers.map(({ url }) => send(url, "INCR", "counter")));
  await Promise.all(servers.map((server) => server.stop()));
  assert.deepEqual(counters, [1, 1, 1, 1]);
});

test("a given directory keeps its data for the next server", async () => {
  const options = { binary, dir: join(scratch, "new folder", "data"), args: ["--appendonly", "yes"] };
  const first = await startRedis(options);
  await send(first.url, "SET", "key", "kept");
  await first.stop();
  await using second = await startRedis(options);
  assert.equal(await send(second.url, "GET", "key"), "kept");
});

test("a configuration file applies, and cannot send the server to the background", async () => {
  const file = join(scratch, "redis.conf");
  writeFileSync(file, "maxmemory 12345678\ndaemonize yes\nloglevel warning\n");
  await using server = await startRedis({ binary, args: [file] });
  assert.equal(await setting(server.url, "maxmemory"), "12345678");
  assert.equal(await setting(server.url, "daemonize"), "no");
});

test("a given port that is taken is refused, not shared", async () => {
  await using server = await startRedis({ binary });
  await assert.rejects(startRedis({ binary, port: server.port }), { code: "REDIS_PORT_IN_USE" });
});

test("a lost race for a free port is tried again", async () => {
  await using rival = await startRedis({ binary });
  const { file } = shellScript(
    "server",
    `[ -e "$0.tried" ] && exec "${binary}" "$@"
     echo "$RIVAL" > "$0.tried"
     exec "${binary}" "$@" --port "$RIVAL"`,
  );
  await using server = await startRedis({ binary: file, env: { RIVAL: String(rival.port) } });
  assert.equal(Number(readFileSync(`${file}.tried`, "utf8")), rival.port);
  assert.equal(await send(server.url, "PING"), "PONG");
});

test("valkey-server is used when PATH has no redis-server", async () => {
  const { dir } = shellScript("valkey-server", `PATH="${process.env.PATH}" exec "${binary}" "$@"`);
  await using server = await startRedis({ env: { PATH: dir } });
  assert.equal(await send(server.url, "PING"), "PONG");
});

test("with no server to run, the error gives an install command", async () => {
  await assert.rejects(startRedis({ env: { PATH: scratch } }), {
    code: "REDIS_NOT_FOUND",
    message: /on PATH\. Install one with: .*(redis|valkey)/,
  });
  await assert.rejects(startRedis({ binary: join(scratch, "absent") }), {
    code: "REDIS_NOT_FOUND",
    message: /absent/,
  });
});

test("a server that cannot start says why", async () => {
  const code = "REDIS_START_FAILED";
  await assert.rejects(startRedis({ binary, args: ["--no-such-setting", "1"] }), {
    code,
    message: /no-such/,
  });
  writeFileSync(join(scratch, "not-executable"), "");
  await assert.rejects(startRedis({ binary: join(scratch, "not-executable") }), { code });
  await assert.rejects(startRedis({ binary, dir: join(scratch, "not-executable", "data") }), { code });
});

test("bad options are refused with a MoonqError", async () => {
  await assert.rejects(startRedis({ binary, port: 70_000 }), {
    code: "INVALID_OPTION",
    message: /got 70000/,
  });
  await assert.rejects(startRedis({ binary, args: "--port 1" }), { code: "INVALID_OPTION", message: /args/ });
  await assert.rejects(startRedis({ binary, env: ["TZ=UTC"] }), { code: "INVALID_OPTION", message: /env/ });
  await assert.rejects(startRedis({ binary, prot: 1 }), { code: "UNKNOWN_OPTION" });
  await assert.rejects(startRedis({ binary: "" }), MoonqError);
});

test("a forgotten server neither keeps its parent alive nor outlives it", async () => {
  const { parent, url, dir } = await startParent();
  parent.stdin.end();
  assert.equal((await once(parent, "exit"))[0], 0);
  await assertGone(url, dir);
});

test("the server ends when its parent is killed", async () => {
  const { parent, url, dir } = await startParent();
  parent.kill("SIGKILL");
  await assertGone(url, dir);
});
