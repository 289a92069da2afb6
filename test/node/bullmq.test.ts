import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { compare, loadPrograms } from "../bullmq/compare.ts";
import { judgeMembers } from "../bullmq/members.ts";
import { redisUrl } from "../support/harness.ts";

const programs = await loadPrograms();

describe("a program gives on moonq/bullmq what it gives on BullMQ", { concurrency: 4 }, () => {
  for (const program of programs) test(program.title, () => compare(program, redisUrl));
});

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
