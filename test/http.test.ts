import assert from "node:assert/strict";
import superjson from "superjson";
import { createHandler } from "../src/extras/http/index.ts";
import { test, until } from "./support/harness.ts";

/** Calls a handler without a server, and gives the status with the parsed body. */
function clientOf(queue, options = {}) {
  const handler = createHandler({ queues: [queue], authorize: () => true, ...options });
  const send = async (path, init) => {
    const response = await handler(new Request(new URL(path, "http://localhost/queues/q/"), init));
    const text = await response.text();
    const body = text === "" ? undefined : JSON.parse(text);
    return { status: response.status, body, code: body?.error?.code, headers: response.headers };
  };
  return {
    send,
    get: (path) => send(path, {}),
    post: (path, body?) => send(path, { method: "POST", body: JSON.stringify(body) }),
  };
}

function assertRefused(response, status, code) {
  assert.deepEqual([response.status, response.code], [status, code], response.body?.error?.message);
  assert.equal(response.headers.get("content-type"), "application/json");
}

test("a handler cannot be made without authorize, or with bad options", (t) => {
  const queues = [t.queue()];
  const authorize = () => true;
  assert.throws(() => createHandler({ queues }), { code: "INVALID_OPTION", message: /authorize/ });
  assert.throws(
    () => createHandler({ queues, authorize: "secret" }),
    (error) => !error.message.includes("secret"),
  );
  assert.throws(() => createHandler({ queues, authorise: authorize }), {
    message: /did you mean "authorize"/,
  });
  for (const bad of [
    { queues: ["q"] },
    { queues: [...queues, ...queues] },
    { maxBodySize: 0 },
    { basePath: "api" },
  ]) {
    assert.throws(() => createHandler({ queues, authorize, ...bad }), { code: "INVALID_OPTION" });
  }
});

test("jobs are added, read, listed and counted, whatever their ids hold", async (t) => {
  const api = clientOf(t.queue());
  const jobId = "a/b ?#%é";
  const input = { name: "mail", data: { to: "<b>ada</b>" }, opts: { jobId, delay: "1h" } };
  const added = await api.post("jobs", input);
  assert.deepEqual([added.status, added.body.id, added.body.state], [201, jobId, "delayed"]);
  const again = await api.post("jobs", input);
  assert.deepEqual([again.status, again.body.duplicate], [200, true]);
  assert.deepEqual((await api.get(`jobs/${encodeURIComponent(jobId)}`)).body.data, input.data);
  assert.equal(
    (
      await api.post(
        "jobs",
        [1, 2, 3].map((data) => ({ name: "n", data })),
      )
    ).body.length,
    3,
  );

  const first = (await api.get("jobs?state=wait&limit=2")).body;
  const second = (await api.get(`jobs?state=wait&limit=2&cursor=${first.cursor}`)).body;
  assert.deepEqual(
    [...first.jobs, ...second.jobs].map((job) => job.data),
    [1, 2, 3],
  );
  assert.equal(second.cursor, null);
  assert.equal((await api.get("jobs?state=failed,delayed&state=wait&search=ada")).body.jobs.length, 1);
  const { wait, delayed } = (await api.get("counts")).body;
  assert.deepEqual([wait, delayed], [3, 1]);
});

test("cancel and retry tell a missing job from one in the wrong state", async (t) => {
  const queue = t.queue();
  const api = clientOf(queue);
  await queue.add("n", {}, { jobId: "a" });
  assertRefused(await api.post("jobs/a/retry"), 409, "WRONG_STATE");
  assert.equal((await api.post("jobs/a/cancel")).status, 200);
  await t.counts({ cancelled: 1 });
  assertRefused(await api.post("jobs/a/cancel"), 409, "WRONG_STATE");
  assert.equal((await api.post("jobs/a/retry")).status, 200);
  await t.counts({ wait: 1 });
  assertRefused(await api.post("jobs/b/cancel"), 404, "JOB_NOT_FOUND");
  assertRefused(await api.get("jobs/b"), 404, "JOB_NOT_FOUND");
});

test("a worker claims, extends, fails and completes, and only under its token", async (t) => {
  const queue = t.queue();
  const api = clientOf(queue);
  assert.equal((await api.post("claim")).status, 204);
  const job = await queue.add("n", { n: 1 }, { jobId: "a", attempts: 2 });
  const { token, data } = (await api.post("claim", { lockDuration: "1m" })).body;
  assert.deepEqual(data, { n: 1 });
  for (const path of ["jobs/a", "jobs"])
    assert.ok(!JSON.stringify((await api.get(path)).body).includes(token));
  assert.equal((await api.post("jobs/a/extend", { token, lockDuration: "2m" })).status, 200);
  assertRefused(await api.post("jobs/a/extend", { token: "other" }), 409, "LOCK_LOST");
  assertRefused(await api.post("jobs/a/complete", {}), 400, "INVALID_OPTION");
  assert.equal(
    (await api.post("jobs/a/fail", { token, error: "boom", code: "E1", stack: "at x.py:1" })).status,
    200,
  );
  const failed = await queue.getJob("a");
  assert.deepEqual(
    [failed.failedReason, failed.failedCode, failed.stacktrace],
    ["boom", "E1", ["at x.py:1"]],
  );

  const next = (await api.post("claim")).body;
  assertRefused(await api.post("jobs/a/complete", { token, result: "stale" }), 409, "LOCK_LOST");
  assert.equal((await api.post("jobs/a/complete", { token: next.token, result: [] })).status, 200);
  assert.deepEqual(await job.waitUntilFinished(), []);
});

test("an unrecoverable failure spends no further attempt", async (t) => {
  const queue = t.queue();
  const api = clientOf(queue);
  await queue.add("n", {}, { jobId: "a", attempts: 5 });
  const { token } = (await api.post("claim")).body;
  await api.post("jobs/a/fail", { token, error: "no such user", unrecoverable: true });
  const job = await queue.getJob("a");
  assert.deepEqual([job.state, job.stacktrace], ["failed", ["no such user"]]);
});

test("the job of a worker that went silent goes to the next claim", async (t) => {
  const queue = t.queue();
  const api = clientOf(queue);
  await queue.add("n", {}, { jobId: "a" });
  const { token } = (await api.post("claim", { lockDuration: 50 })).body;
  assert.equal((await until(async () => (await api.post("claim")).body)).id, "a");
  assertRefused(await api.post("jobs/a/complete", { token }), 409, "LOCK_LOST");
});

test("authorize hears what is asked on every route, and only true lets it in", async (t) => {
  const queue = t.queue();
  const asked = [];
  let verdict;
  const api = clientOf(queue, { authorize: async (_, access) => asked.push(access) && verdict });
  for (verdict of [false, undefined, "true", 1, {}])
    assertRefused(await api.post("jobs", { name: "n" }), 403, "FORBIDDEN");
  asked.length = 0;
  for (const path of ["jobs", "counts", "jobs/a", "/queues/unknown/counts"])
    assertRefused(await api.get(path), 403, "FORBIDDEN");
  const acts = ["cancel", "retry", "extend", "complete", "fail"];
  for (const path of ["claim", ...acts.map((act) => `jobs/a/${act}`)])
    assertRefused(await api.post(path), 403, "FORBIDDEN");
  assert.deepEqual(
    asked.map(({ action }) => action),
    ["list", "counts", "get", "counts", "claim", ...acts],
  );
  assert.deepEqual(asked[2], { action: "get", queue: "q", jobId: "a" });
  verdict = Response.json({ error: { code: "SIGN_IN" } }, { status: 401 });
  assert.equal((await api.get("counts")).status, 401);
  await t.counts({ wait: 0 });
});

test("an error in authorize lets nobody in, and reaches only onError", async (t) => {
  const heard = [];
  const secret = new Error("the key is hunter2");
  const authorize = () => Promise.reject(secret);
  const response = await clientOf(t.queue(), { authorize, onError: (error) => heard.push(error) }).get(
    "counts",
  );
  assertRefused(response, 500, "INTERNAL_ERROR");
  assert.doesNotMatch(response.body.error.message, /hunter2/);
  assert.deepEqual(heard, [secret]);
});

test("an onError that throws or rejects changes no answer", async (t) => {
  const queue = t.queue();
  await queue.close();
  const throwing = () => {
    throw new Error("the tracker is down");
  };
  for (const onError of [throwing, async () => throwing()])
    assertRefused(await clientOf(queue, { onError }).get("counts"), 503, "CLOSED");
});

test("a body over the limit is refused without being read to its end", async (t) => {
  const api = clientOf(t.queue(), { maxBodySize: 100 });
  const sized = (bytes) => ({ name: "n", data: "x".repeat(bytes - '{"name":"n","data":""}'.length) });
  assert.equal((await api.post("jobs", sized(100))).status, 201);
  assertRefused(await api.post("jobs", sized(101)), 413, "BODY_TOO_LARGE");
  let chunks = 0;
  const body = new ReadableStream({
    pull: (controller) => (++chunks < 1000 ? controller.enqueue(new Uint8Array(64)) : controller.close()),
  });
  assertRefused(await api.send("jobs", { method: "POST", body, duplex: "half" }), 413, "BODY_TOO_LARGE");
  assert.ok(chunks < 1000);
  await t.counts({ wait: 1 });
});

test("a bad request gets JSON with a code, and adds nothing", async (t) => {
  const api = clientOf(t.queue({ maxPayloadSize: 50 }));
  const raw = (body) => api.send("jobs", { method: "POST", body });
  assertRefused(await raw("{name:"), 400, "INVALID_BODY");
  assertRefused(await raw(new Uint8Array([0x22, 0xe9, 0x22])), 400, "INVALID_BODY");
  assertRefused(await raw('{"name":"n","data":{"id":12345678901234567891}}'), 400, "INVALID_BODY");
  assertRefused(await raw("null"), 400, "INVALID_OPTION");
  assertRefused(await api.post("jobs", [{ name: "n" }, { data: 1 }]), 400, "INVALID_OPTION");
  assertRefused(await api.post("jobs", { name: "n", options: {} }), 400, "UNKNOWN_OPTION");
  assertRefused(await api.post("jobs", { name: "n", opts: { delay: "soon" } }), 400, "INVALID_DURATION");
  assertRefused(await api.post("jobs", { name: "n", opts: { dependsOn: ["x"] } }), 400, "UNKNOWN_DEPENDENCY");
  assertRefused(await api.post("jobs", { name: "n", data: "x".repeat(60) }), 413, "PAYLOAD_TOO_LARGE");
  for (const query of ["state=done", "limit=0", "limit=1001", "cursor=x"])
    assertRefused(await api.get(`jobs?${query}`), 400, "INVALID_OPTION");
  assertRefused(await api.get("jobs?stat=wait"), 400, "UNKNOWN_OPTION");
  assertRefused(await api.get("jobs/%ff"), 400, "INVALID_PATH");
  for (const path of ["/", "jobs//cancel", "counts/x", "jobs/a/b/c"])
    assertRefused(await api.get(path), 404, "NOT_FOUND");
  assertRefused(await api.get("/queues/other/counts"), 404, "QUEUE_NOT_FOUND");
  const wrong = await api.get("claim");
  assertRefused(wrong, 405, "METHOD_NOT_ALLOWED");
  assert.equal(wrong.headers.get("allow"), "POST");
  await t.counts({ wait: 0 });
  assert.equal(
    (await raw('{"name":"n","data":["\\"12345678901234567891",0.12345678901234567]}')).status,
    201,
  );
});

test("a form that another site makes a browser post is refused", async (t) => {
  const api = clientOf(t.queue());
  const post = (type) =>
    api.send("jobs", {
      method: "POST",
      body: '{"name":"n"}',
      headers: { origin: "http://a.test", "content-type": type },
    });
  assertRefused(await post("text/plain"), 415, "UNSUPPORTED_MEDIA_TYPE");
  assert.equal((await post("application/json; charset=utf-8")).status, 201);
});

test("it answers under its base path alone", async (t) => {
  const api = clientOf(t.queue(), { basePath: "/api/v1/" });
  assert.equal((await api.get("/api/v1/queues/q/counts")).status, 200);
  assertRefused(await api.get("/queues/q/counts"), 404, "NOT_FOUND");
});

test("a serializer's values are sent as plain JSON", async (t) => {
  const queue = t.queue({ serializer: superjson });
  await queue.add("n", { big: 2n ** 70n, set: new Set([1]), at: new Date(0) });
  const { data } = (await clientOf(queue).post("claim")).body;
  assert.deepEqual(data, { big: "1180591620717411303424", set: [1], at: "1970-01-01T00:00:00.000Z" });
});

test("a queue that cannot reach Redis answers 503", async (t) => {
  const queue = t.queue();
  await queue.close();
  assertRefused(await clientOf(queue).get("counts"), 503, "CLOSED");
});

test("a message is sent once, to a job that has not finished", async (t) => {
  const [queue, actions] = [t.queue(), []];
  const api = clientOf(queue, { authorize: (_, { action, jobId }) => actions.push([action, jobId]) > 0 });
  const job = await queue.add("order", null, { jobId: "7" });
  const message = { name: "approval", value: { by: "sales" } };
  assertRefused(await api.post("jobs/7/send", { value: 1 }), 400, "INVALID_OPTION");
  assert.deepEqual((await api.post("jobs/7/send", message)).body, { ok: true });
  assertRefused(await api.post("jobs/7/send", message), 409, "WRONG_STATE");
  assertRefused(await api.post("jobs/8/send", message), 404, "JOB_NOT_FOUND");
  t.worker((running) => running.waitFor("approval"));
  assert.deepEqual(await job.waitUntilFinished(), message.value);
  assert.match(
    (await api.post("jobs/7/send", { name: "late" })).body.error.message,
    /its state is completed/,
  );
  assert.deepEqual(actions[0], ["send", "7"]);
});

test("a job's options reach another queue only if that is served and authorized", async (t) => {
  const [queue, open, closed] = ["q", "open", "closed"].map((name) => t.queue({}, name));
  for (const each of [open, closed]) await each.add("secret", null, { jobId: "1" });
  const api = clientOf(queue, {
    queues: [queue, open, closed],
    authorize: (_, access) => access.queue !== "closed",
  });
  const add = (opts) => api.post("jobs", { name: "job", opts });
  for (const name of ["closed", "unserved"]) {
    const refusal = name === "closed" ? [403, "FORBIDDEN"] : [404, "QUEUE_NOT_FOUND"];
    assertRefused(await add({ onFailure: { name: "n", queue: name } }), ...refusal);
    assertRefused(await add({ dependsOn: [{ queue: name, id: "1" }] }), ...refusal);
    assertRefused(await add({ neededBy: { queue: name, id: "1" } }), ...refusal);
  }
  assertRefused(await api.post("jobs", { name: "job", queue: "closed" }), 400, "UNKNOWN_OPTION");
  for (const dependsOn of [[null], null, 0]) assertRefused(await add({ dependsOn }), 400, "INVALID_OPTION");
  assert.equal((await queue.getJobs()).jobs.length, 0);
  assert.equal(
    (await add({ onFailure: { name: "n", queue: "open" }, dependsOn: [{ queue: "open", id: "1" }] })).status,
    201,
  );
});

test("an operator can ask why a job waits, and count, promote, choose and limit jobs and groups", async (t) => {
  const [queue, asked] = [t.queue(), []];
  const { get, post } = clientOf(queue, { authorize: (_, access) => asked.push(access) > 0 });
  await queue.add("late", null, { jobId: "a", delay: "1h", group: { id: "x/y" } });
  await queue.add("other", null, { jobId: "b" });
  assert.equal((await post("groups/x%2Fy/pause")).status, 200);
  assert.deepEqual(asked, [{ action: "limit", queue: "q", jobId: undefined, groupId: "x/y" }]);
  assert.deepEqual(
    (await get("jobs/a/explain")).body.reasons.map(({ kind }) => kind),
    ["delay", "paused", "no-worker"],
  );
  assertRefused(await get("jobs/none/explain"), 404, "JOB_NOT_FOUND");
  assert.equal((await post("jobs/a/promote")).status, 200);
  assertRefused(await post("jobs/a/promote"), 409, "WRONG_STATE");
  assert.deepEqual((await get("groups?limited=true")).body, await queue.getGroups());
  assert.deepEqual(
    (await get("jobs?group=x%2Fy")).body.jobs.map(({ id }) => id),
    ["a"],
  );
  assert.deepEqual(
    [(await get("count?name=late")).body, (await get("jobs/a/steps")).body],
    [{ count: 1 }, []],
  );
  assertRefused(await get("count?where=x"), 400, "UNKNOWN_OPTION");
  assert.equal((await get("limits?group=x%2Fy")).body.paused, true);
  await post("limits", { maxSize: 2 });
  assertRefused(await post("jobs", { name: "third" }), 429, "QUEUE_FULL");
  assert.deepEqual((await get("limits")).body, { paused: false, maxSize: 2 });
  assert.equal((await post("claim", { id: "a" })).status, 204);
  await post("groups/x%2Fy/resume");
  assert.equal((await post("claim", { id: "a" })).body.id, "a");
  assert.deepEqual(asked.at(-1), { action: "claim", queue: "q", jobId: "a" });
});
