import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { redisUrl } from "../support/harness.ts";
import { spawnScript } from "../support/runtime.ts";

const folder = new URL("../../example/", import.meta.url);
const runs = readdirSync(folder)
  .filter((file) => file.endsWith(".ts"))
  .map((file) => [file, "node"]);

for (const [file, runtime] of [...runs, ["index.ts", "bun"], ["index.ts", "deno"]]) {
  test(`example/${file} passes its own checks and ends by itself on ${runtime}`, async () => {
    const child = spawnScript(fileURLToPath(new URL(file, folder)), [], { REDIS_URL: redisUrl }, runtime);
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        output += chunk;
      });
    }
    const [code] = await once(child, "close");
    assert.equal(code, 0, output);
    assert.notEqual(output, "");
  });
}
