// Mounts the adapter on whichever Bull Board the project has, and goes through its main routes.
// Needs moonq, express, @bull-board/api and @bull-board/express, and REDIS_URL.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";
import { createBullBoard } from "@bull-board/api";
import { ExpressAdapter } from "@bull-board/express";
import express from "express";
import { Queue } from "moonq";
import { MoonqAdapter } from "moonq/bull-board";

const entry = createRequire(import.meta.url).resolve("@bull-board/api");
const { version } = JSON.parse(
  readFileSync(`${entry.slice(0, entry.lastIndexOf("dist"))}package.json`, "utf8"),
);
const [major, minor] = version.split(".").map(Number);
const drawsGraphs = major > 8 || (major === 8 && minor >= 6);

assert.ok(process.env.REDIS_URL, "REDIS_URL must be set");
const queue = new Queue("mail", { connection: process.env.REDIS_URL, prefix: `board-${randomUUID()}` });
const serverAdapter = new ExpressAdapter().setBasePath("/board");
createBullBoard({
  queues: [new MoonqAdapter(queue, { redact: ["password"], prefix: "eu-" })],
  serverAdapter,
});
const server = express().use("/board", serverAdapter.getRouter()).listen(0, "127.0.0.1");
await once(server, "listening");
const url = `http://127.0.0.1:${server.address().port}/board`;

function send(method, path, body) {
  const sent = body && { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
  return fetch(`${url}/api/queues${path}`, { method, ...sent, signal: AbortSignal.timeout(30_000) });
}

async function call(method, path, body) {
  const response = await send(method, path, body);
  const text = await response.text();
  assert.ok(response.ok, `${method} ${path}: ${response.status} ${text}`);
  assert.doesNotMatch(text, /hunter2/);
  return text && JSON.parse(text);
}

const list = async (status) => (await call("GET", `?activeQueue=eu-mail&status=${status}`)).queues[0];
const stateOf = async (id) => (await queue.getJob(id))?.state;

async function addFailed(jobId) {
  await queue.add("send", { to: "ada", password: "hunter2" }, { jobId });
  const job = await queue.claim();
  await job.log("trying hunter2");
  await queue.fail(job.id, job.token, new Error("refused hunter2"));
}

async function checkReading() {
  assert.match(await (await fetch(url)).text(), /<script/);
  await addFailed("a");
  const { jobs, counts, type } = await list("failed");
  assert.deepEqual([jobs.map(({ id }) => id), counts.failed, type], [["a"], 1, "bullmq"]);
  assert.equal((await list("latest")).jobs.length, 1);
  const { job, status } = await call("GET", "/eu-mail/a");
  assert.deepEqual(job.data, { to: "ada", password: "[redacted]" });
  assert.deepEqual([status, job.failedReason], ["failed", "refused [redacted]"]);
  assert.match((await call("GET", "/eu-mail/a/logs"))[0], /INFO trying \[redacted\]$/);
  assert.match(
    await (await send("GET", "?activeQueue=eu-mail&jobsPerPage=1000000000&status=failed")).text(),
    /jobsPerPage must be|"field":"jobsPerPage"/,
  );
}

async function checkChanges() {
  await addFailed("b");
  await addFailed("c");
  await call("PUT", "/eu-mail/a/retry/failed").catch(() => call("PUT", "/eu-mail/a/retry"));
  assert.deepEqual([await stateOf("a"), await stateOf("b")], ["wait", "failed"]);
  await call("PUT", "/eu-mail/retry/failed");
  assert.equal((await queue.getJobCounts()).wait, 3);
  await call("PATCH", "/eu-mail/a/update-data", { jobData: { to: "bob", password: "[redacted]" } });
  assert.deepEqual((await queue.getJob("a")).data, { to: "bob", password: "hunter2" });
  await call("PUT", "/eu-mail/a/clean");
  assert.equal(await stateOf("a"), undefined);
  await call("POST", "/eu-mail/add", {
    name: "send",
    data: { n: 1 },
    options: { jobId: "d", delay: 3_600_000 },
  });
  assert.equal(await stateOf("d"), "delayed");
  await call("PUT", "/eu-mail/d/promote");
  assert.equal(await stateOf("d"), "wait");
  await call("PUT", "/eu-mail/pause");
  assert.equal((await list("waiting")).isPaused, true);
  await call("PUT", "/eu-mail/resume");
  assert.equal(await queue.isPaused(), false);
}

async function checkFlow() {
  await queue.add("report", {}, { jobId: "e", dependsOn: ["b", "c"] });
  const hasRoute = major > 6 || (await send("GET", "/eu-mail/e/flow")).status !== 404;
  if (!hasRoute) return "no flow route";
  const { isFlowNode, flowRoot } = await call("GET", "/eu-mail/e/flow");
  assert.equal(isFlowNode, drawsGraphs);
  if (!drawsGraphs) return "an empty flow";
  assert.deepEqual(
    [flowRoot, ...flowRoot.children].map(({ queueName, id, state }) => `${queueName} ${id} ${state}`).sort(),
    ["eu-mail b waiting", "eu-mail c waiting", "eu-mail e waiting-children"],
  );
  return "a drawn flow";
}

try {
  await checkReading();
  await checkChanges();
  console.log(`Bull Board ${version} works, with ${await checkFlow()}.`);
} finally {
  server.close();
  server.closeAllConnections();
  await queue.obliterate({ force: true });
  await queue.close();
}
