import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { ROOT } from "../support/runtime.ts";

test("the real clients fit their channels, and a wrong recipient or message does not compile", () => {
  const args = ["node_modules/typescript/bin/tsc", "-p", "test/types/notify"];
  const { status, stdout } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
  assert.deepEqual({ status, stdout }, { status: 0, stdout: "" });
});
