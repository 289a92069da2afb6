// Runs scripts in Debian's lua5.4, and passes their commands to a Redis. host.lua is the other end.
import type { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";
import { architecture, fetchProgram } from "../debian.ts";
import { commandOf, reader } from "./resp.ts";

/** What cjson decodes a whole number to. Dragonfly has changed from the first to the second. */
export type WholeNumbers = "floats" | "integers";

export type Interpreter = Awaited<ReturnType<typeof startInterpreter>>;

const HOST = fileURLToPath(new URL("./host.lua", import.meta.url));

function luaBinary(): Promise<string> {
  return fetchProgram("lua5.4/lua", {
    packages: ["lua5.4", "lua-cjson", "libreadline8"],
    suites: ["bookworm"],
    wrapper: async (root) => {
      const arch = await architecture(root);
      return [
        "#!/bin/sh",
        `root="\${0%/*}"`,
        `export LUA_CPATH_5_4="$root/usr/lib/${arch}/lua/5.4/?.so"`,
        `LD_LIBRARY_PATH="$root/lib/${arch}" exec "$root/usr/bin/lua5.4" "$@"`,
        "",
      ].join("\n");
    },
  });
}

/** It runs one script at a time: the caller waits for each reply. Lua ends when its input does. */
export async function startInterpreter(redisPort: number, wholeNumbers: WholeNumbers) {
  const lua = spawn(await luaBinary(), [HOST, wholeNumbers], { stdio: ["pipe", "pipe", "inherit"] });
  const closed = once(lua, "exit");
  const redis = connect({ host: "127.0.0.1", port: redisPort, noDelay: true });
  // The readers report that either has gone.
  for (const stream of [lua.stdin, redis]) stream.on("error", () => {});
  const [fromLua, fromRedis] = [reader(lua.stdout, "lua5.4"), reader(redis, "Redis")];
  const loaded = new Set<string>();
  /** The hash of each script that has been run. */
  const ran = new Set<string>();

  async function ask(words: string[]): Promise<Buffer> {
    lua.stdin.write(commandOf(words));
    for (;;) {
      const message = await fromLua();
      if (message.toString("latin1", 0, 6) === "+reply") return fromLua();
      redis.write(message);
      lua.stdin.write(await fromRedis());
    }
  }

  async function run(sha: string, args: string[]): Promise<Buffer | string> {
    if (!loaded.has(sha)) return "-NOSCRIPT No matching script. Please use EVAL.\r\n";
    ran.add(sha);
    return ask(["run", sha, ...args]);
  }

  /** The reply to EVAL, EVALSHA or SCRIPT. */
  async function answer([command, first, ...rest]: string[]): Promise<Buffer | string> {
    if (/^evalsha$/i.test(command)) return run(first, rest);
    const evaluates = /^eval$/i.test(command);
    if (evaluates || /^load$/i.test(first)) {
      const text = evaluates ? first : rest[0];
      const sha = createHash("sha1").update(text, "latin1").digest("hex");
      const reply = await ask(["load", sha, text]);
      if (reply.toString("latin1", 0, 1) === "-") return reply;
      loaded.add(sha);
      return evaluates ? run(sha, rest) : reply;
    }
    if (!/^flush$/i.test(first)) return `-ERR the Lua 5.4 proxy has no SCRIPT ${first}\r\n`;
    loaded.clear();
    return "+OK\r\n";
  }

  async function select(database: string): Promise<void> {
    redis.write(commandOf(["SELECT", database]));
    await fromRedis();
  }

  async function stop(): Promise<void> {
    redis.destroy();
    lua.kill();
    await closed;
  }

  return { answer, select, ran, stop };
}
