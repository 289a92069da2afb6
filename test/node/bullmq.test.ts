import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { compare, loadPrograms } from "../bullmq/compare.ts";
import { judgeMembers } from "../bullmq/members.ts";
import { redisUrl } from "../support/harness.ts";

const programs = await loadPrograms();
const withFiles = await loadPrograms(["worker-files"]);

function compareAll(title, some, concurrency) {
  describe(title, { concurrency }, () => {
    for (const program of some) test(program.title, () => compare(program, redisUrl));
  });
}

compareAll(
  "a program gives on moonq/bullmq what it gives on BullMQ",
  programs.filter((program) => !withFiles.includes(program)),
  4,
);
// Each starts two processes, and several at once starve each other on a small machine.
compareAll("so does a program with a processor file", withFiles, 1);

test("each of BullMQ's members has a program, and the migration page names all that do not match", () => {
  const { matches, differs, refused, untested } = judgeMembers(programs);
  assert.deepEqual(untested, []);
  const page = readFileSync("docs/bullmq.md", "utf8").replace(/\s+/g, " ");
  const total = matches.length + differs.length + refused.length;
  assert.match(
    page,
    new RegExp(
      `${total} public members.*?, ${matches.length} match, ${differs.length} differ.*? and ${refused.length} are refused`,
    ),
  );
  const isNamed = (member) => new RegExp(`\`[^\`]*\\b${member.split(/[.:]/)[1]}\\b`).test(page);
  assert.deepEqual(
    [...differs, ...refused].filter((member) => !isNamed(member)),
    [],
  );
});
