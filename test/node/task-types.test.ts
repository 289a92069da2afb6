import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { ROOT } from "../support/runtime.ts";

test("right calls of tasks compile, and wrong arguments, names, contexts and results do not", () => {
  const args = ["node_modules/typescript/bin/tsc", "-p", "test/types/tasks"];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
  assert.equal(status, 0, stdout + stderr);
});
