import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { ROOT } from "../support/runtime.ts";

for (const [types, config] of [
  ["BullMQ's types", "tsconfig.json"],
  ["the subpath's", "tsconfig.subpath.json"],
]) {
  test(`a typed BullMQ program compiles against ${types}, and its wrong calls do not`, () => {
    const args = ["node_modules/typescript/bin/tsc", "-p", `test/types/bullmq/${config}`];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
    assert.equal(status, 0, stdout + stderr);
  });
}
