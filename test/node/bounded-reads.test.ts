// What an operator reads of one job stays bounded however large the job is, and says what it leaves out.
import assert from "node:assert/strict";
import { createHandler } from "../../src/extras/http/index.ts";
import { json, moonq } from "../support/cli.ts";
import { test } from "../support/harness.ts";

const MIB = 2 ** 20;

/** Runs a job with a step for each value, and gives what the HTTP API says of its steps. */
async function stepsOverHttp(t, values) {
  const queue = t.queue();
  t.worker(async (job) => {
    for (const [i, value] of values.entries()) await job.step(`step ${i}`, () => value);
  });
  const job = await queue.add("work", {});
  await t.counts({ completed: 1 });
  const handler = createHandler({ queues: [queue], authorize: () => true });
  const response = await handler(new Request(`http://localhost/queues/q/jobs/${job.id}/steps`));
  assert.equal(response.status, 200);
  return { job, text: await response.text() };
}

test("the HTTP API gives a small job's steps whole", async (t) => {
  const { job, text } = await stepsOverHttp(t, [{ total: 4 }, "x".repeat(MIB)]);
  assert.equal(text, JSON.stringify(await job.getSteps()));
  assert.equal(JSON.parse(text)[1].value.length, MIB);
});

test("the HTTP API lists every step of a large job, and marks those whose value it leaves out", async (t) => {
  const large = "x".repeat(MIB);
  const { text } = await stepsOverHttp(t, [...Array(12).fill(large), "small"]);
  const steps = JSON.parse(text);
  assert.ok(text.length < 6 * MIB, `the answer has ${text.length} characters`);
  assert.equal(steps.length, 13);
  assert.equal(steps.pop().value, "small");
  const kinds = steps.map(({ value, truncated }) => `${value?.length} ${truncated}`);
  assert.deepEqual(new Set(kinds), new Set([`${MIB} undefined`, "undefined true"]));
});

test("show gives a small graph whole, with each job's dependencies in their order", async (t) => {
  const queue = t.queue();
  for (const jobId of ["a", "b", "c"]) await queue.add("part", {}, { jobId });
  await queue.add("join", {}, { jobId: "join", dependsOn: ["a", "b", "c"] });
  assert.deepEqual((await json(t, "show q b")).graph, await queue.getGraph("b"));
  const { out, err } = await moonq(t, "show q b");
  assert.match(out, /join +join +blocked +a, b, c\n/);
  assert.equal(err, "");
});

test("show reads the nearest 10,000 jobs of a larger graph, and says so in each form", async (t) => {
  const queue = t.queue();
  await queue.add("root", {}, { jobId: "root" });
  const leaf = { name: "leaf", data: {}, opts: { dependsOn: ["root"] } };
  await queue.addBulk(Array(10_050).fill(leaf));

  const { graph } = await json(t, "show q root");
  assert.deepEqual([graph.nodes.length, graph.truncated], [10_000, true]);
  const text = await moonq(t, "show q root");
  assert.match(text.out, /and 9,950 more: .*the graph goes on/);
  const chart = await moonq(t, "show q root --mermaid");
  assert.equal(chart.out.match(/ --> /g).length, 9999);
  assert.match(chart.err, /only its nearest 10,000 jobs/);
});
