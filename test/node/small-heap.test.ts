import assert from "node:assert/strict";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { redisUrl, sleep, test, until } from "../support/harness.ts";
import { spawnScript } from "../support/runtime.ts";

test("under a heap of 256 MB, what is past a limit is refused by name, and nothing is written", async (t) => {
  const queue = t.queue();
  const env = { NODE_OPTIONS: "--max-old-space-size=256" };
  const child = spawnScript("test/programs/oversized.ts", [redisUrl, t.prefix], env);
  const [output, errors] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  assert.equal(errors, "");
  assert.deepEqual(JSON.parse(output), {
    "large data": "PAYLOAD_TOO_LARGE",
    "data of one part many times": "PAYLOAD_TOO_LARGE",
    "the same with a dependency": "PAYLOAD_TOO_LARGE",
    "a vast empty array": "PAYLOAD_TOO_LARGE",
    "deep data": "INVALID_DATA",
    "large meta": "PAYLOAD_TOO_LARGE",
    "deep meta": "INVALID_DATA",
    "large progress": "PAYLOAD_TOO_LARGE",
    "deep progress": "INVALID_DATA",
    "large log meta": "PAYLOAD_TOO_LARGE",
    "a long pattern": "INVALID_CRON",
    "a long search": "INVALID_OPTION",
    "a long page": "INVALID_OPTION",
    "a large graph": "INVALID_GRAPH",
    "a large schedule": "INVALID_GRAPH",
    "a deep template": "INVALID_GRAPH",
    "deep options in an import": "INVALID_DATA",
    "a deep status in an import": "INVALID_DATA",
  });
  assert.deepEqual(
    (await queue.getJobs()).jobs.map((job) => [job.name, job.progress]),
    [["kept", 0]],
  );
  assert.deepEqual(await queue.getJobSchedulers(), []);
});

test("the deepest meta, or one with half a character, costs a job none of its options", async (t) => {
  const queue = t.queue();
  const deep = JSON.parse("[".repeat(990) + "]".repeat(990));
  for (const meta of [{ deep }, { half: "\ud83d" }]) {
    const { id } = await queue.add("a", null, { meta, expiresIn: 1, removeOnFail: true });
    const copy = t.queue({}, "copy");
    await copy.import(queue.export());
    await sleep(2);
    for (const each of [queue, copy]) {
      await until(async () => (await each.claim()) || (await each.getJob(id)) === null);
      assert.equal(await each.getJob(id), null);
    }
  }
});
