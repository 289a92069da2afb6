// The limits of the dashboard and of the HTTP API, each served by a process with a 256 MB heap.
import assert from "node:assert/strict";
import { once } from "node:events";
import superjson from "superjson";
import { createHandler } from "../../src/extras/http/index.ts";
import { redisUrl, test, until } from "../support/harness.ts";
import { spawnScript } from "../support/runtime.ts";

const MEGABYTE = "x".repeat(1e6);
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
/** 30 MB of what takes the most memory once it is parsed. */
const hugeBody = () => `{"name":"a","data":[${"{},".repeat(1e7)}{}]}`;

async function serve(t, script, args) {
  const child = spawnScript(script, args, { NODE_OPTIONS: "--max-old-space-size=256", REDIS_URL: redisUrl });
  const exited = once(child, "exit");
  t.defer(() => child.kill("SIGKILL") && exited);
  let [out, err] = ["", ""];
  child.stdout.on("data", (chunk) => (out += chunk));
  child.stderr.on("data", (chunk) => (err += chunk));
  await until(() => out.includes("}") || child.exitCode !== null);
  assert.ok(out, err);
  const { url } = JSON.parse(out);
  return async (status, method, path, body?) => {
    const response = await fetch(url + path, { method, body, duplex: "half" });
    const text = await response.text();
    assert.equal(response.status, status, `${method} ${path}: ${text.slice(0, 300)}`);
    return text && JSON.parse(text);
  };
}

async function addLarge(queue, opts = {}) {
  const ids = [];
  for (let i = 0; i < 100; i++)
    ids.push((await queue.add("large", { i, password: "hunter2", text: MEGABYTE }, opts)).id);
  return ids;
}

test("the dashboard refuses what is too large or too deep, and lists large jobs in little memory", async (t) => {
  const queue = t.queue();
  const args = ["dashboard", "q", "--prefix", t.prefix, "--port", "0", "--json", "--redact", "password"];
  const [call, ids] = await Promise.all([
    serve(t, "src/extras/cli/index.ts", args),
    addLarge(queue, { delay: "1h" }),
  ]);
  const list = "api/queues?activeQueue=q&status=delayed&jobsPerPage=";
  const add = "api/queues/q/add";
  const edit = `api/queues/q/${ids[0]}/update-data`;

  for (const body of [hugeBody(), new Blob([hugeBody()]).stream()])
    assert.match((await call(413, "POST", add, body)).error, /at most 1048576 bytes/);
  assert.match((await call(400, "GET", `${list}1000000000`)).message, /from 1 to 1000/);
  const deep = nested(20_000);
  await call(400, "POST", add, `{"name":"a","data":${deep},"options":{}}`);
  await call(400, "POST", add, `{"name":"a","data":{},"options":{"meta":{"a":${deep}}}}`);
  await call(400, "POST", add, `{"name":${deep},"data":{},"options":{}}`);
  await call(400, "PATCH", edit, `{"jobData":{"a":${deep}}}`);
  await call(400, "PUT", "api/queues/q/concurrency", `{"concurrency":${deep}}`);
  await call(400, "PUT", "api/queues/q/rate-limit", `{"max":${deep},"duration":1}`);

  const { jobs } = (await call(200, "GET", `${list}100`)).queues[0];
  assert.deepEqual(
    jobs.map((job) => job.id),
    ids,
  );
  assert.deepEqual(jobs.map((job) => job.data.text === MEGABYTE).lastIndexOf(true), 3);
  assert.match(jobs[4].data, /too large for this list/);
  await call(400, "POST", add, JSON.stringify({ name: "copy", data: jobs[4].data, options: {} }));
  await call(400, "PATCH", edit, JSON.stringify({ jobData: { text: jobs[4].data } }));
  assert.equal((await call(200, "GET", `api/queues/q/${ids[4]}`)).job.data.text, MEGABYTE);
  assert.equal((await queue.getJob(ids[0])).data.text, MEGABYTE);
  await call(200, "PUT", "api/queues/q/promote");
  await t.counts({ wait: 100, delayed: 0 });

  const deepest = `{"a":${nested(1000)}}`;
  const { job } = await call(200, "POST", add, `{"name":"a","data":${deepest},"options":{}}`);
  assert.equal(JSON.stringify(job.data), deepest);
  const edited = deepest.replace("[]", "[1]");
  await call(200, "PATCH", `api/queues/q/${job.id}/update-data`, `{"jobData":${edited}}`);
  assert.equal(JSON.stringify((await queue.getJob(job.id)).data), edited);
});

test("the HTTP API refuses what is too large or too deep, and pages large jobs by bytes", async (t) => {
  const queue = t.queue();
  const [call, ids] = await Promise.all([
    serve(t, "test/support/serve-api.ts", [redisUrl, t.prefix]),
    addLarge(queue),
  ]);
  const pages = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await call(200, "GET", `queues/q/jobs?limit=1000${cursor && `&cursor=${cursor}`}`);
    pages.push(page.jobs.map((job) => job.id));
    cursor = page.cursor;
  }
  assert.deepEqual([pages.length, pages.flat()], [25, ids]);

  const deep = nested(20_000);
  const { id, token } = await queue.claim();
  for (const [path, body] of [
    ["jobs", `[{"name":"a"},{"name":"a","data":${deep}}]`],
    ["jobs", `{"name":"a","opts":{"meta":{"a":${deep}}}}`],
    [`jobs/${id}/complete`, `{"token":"${token}","result":${deep}}`],
  ])
    assert.match(
      (await call(400, "POST", `queues/q/${path}`, body)).error.message,
      /nested at most 1003 deep/,
    );
  await t.counts({ wait: 99, active: 1, completed: 0, failed: 0 });
  await call(201, "POST", "queues/q/jobs", `[{"name":"a","data":${nested(1001)}}]`);
  assert.equal((await call(413, "POST", "queues/q/jobs", hugeBody())).error.code, "BODY_TOO_LARGE");
  assert.equal((await call(200, "GET", "queues/q/counts")).wait, 100);
});

test("the HTTP API refuses deep data also for a queue whose serializer would take it", async (t) => {
  const handler = createHandler({ queues: [t.queue({ serializer: superjson })], authorize: () => true });
  const body = `{"name":"a","data":${nested(1500)}}`;
  const response = await handler(new Request("http://localhost/queues/q/jobs", { method: "POST", body }));
  assert.equal((await response.json()).error.code, "INVALID_BODY");
  await t.counts({ wait: 0 });
});
