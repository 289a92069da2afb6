import assert from "node:assert/strict";
import { test } from "node:test";
import { FAULTS, tryOneServer } from "../faults/one-server.ts";

test("no job is lost, stuck, recorded twice or repeated without cause, through one fault of each kind", async () => {
  const trial = await tryOneServer({ seed: 1, jobs: 3000, faults: Object.keys(FAULTS).length });
  assert.deepEqual(trial.problems, []);
  assert.ok(trial.accepted >= 3000);
});
