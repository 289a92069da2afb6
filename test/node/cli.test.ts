import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { isLoopback } from "../../src/extras/cli/dashboard-guard.ts";
import { inShell, json, moonq, start, takeData, tempFile } from "../support/cli.ts";
import { redisUrl, test, until } from "../support/harness.ts";
import { startProxy } from "../support/proxy.ts";
import { spawnScript } from "../support/runtime.ts";
import { startServer } from "../support/servers.ts";
import { startCluster } from "../support/topologies.ts";

async function addFailed(queue, jobId, message = "boom", opts = {}) {
  await queue.add("mail", { to: "ada" }, { jobId, ...opts });
  const job = await queue.claim();
  await job.log("about to send", { meta: { port: 25 } });
  await queue.fail(job.id, job.token, new Error(message));
}

const NAMES =
  "queues stats jobs show add send retry cancel remove pause resume clean schedules tail verify work dashboard export import";

test("help lists every command, and each has its own", async (t) => {
  const { code, out } = await moonq(t, "--help");
  assert.equal(code, 0);
  for (const name of NAMES.split(" ")) {
    assert.match(out, new RegExp(`^  ${name} `, "m"));
    assert.match((await moonq(t, [name, "-h"])).out, new RegExp(`^Usage: moonq ${name} [^]*--url`));
  }
  assert.match((await moonq(t, "--version")).out, /^\d+\.\d+\.\d+/);
});

test("bad usage exits with 2 and names the cause", async (t) => {
  await t.queue().add("n", {});
  const cases = {
    stat: /must be one of queues, stats/,
    stats: /too few arguments/,
    "stats q extra": /too many arguments/,
    "stats q --wach": /did you mean "watch"/,
    "jobs q --state": /--state.*missing/,
    "jobs q --state done": /--state must be one of wait/,
    "jobs q --limit 1.5": /--limit must be an integer/,
    "clean q --yes": /--state is required/,
    "clean q --state active --yes": /--state must be/,
    "clean q --state wait --older-than 14 --yes": /with a unit/,
    "retry q": /either the ids of jobs or --all/,
    "add q n {to:1}": /the data must be JSON/,
    'add q n {} --opts {"atempts":2}': /did you mean "attempts"/,
    'add q n {} --opts {"dependsOn":["typo"]}': /"typo"/,
    "stats q --url user:hunter2@host": /^moonq: --url must be a redis:\/\/ or rediss:\/\/ URL\n$/,
  };
  for (const [line, message] of Object.entries(cases)) {
    const { code, out, err } = await moonq(t, line);
    assert.deepEqual([code, out], [2, ""], line);
    assert.match(err, message);
  }
  await t.counts({ wait: 1 });
});

test("a mistyped queue or job exits with 3, and an emptied queue is still there", async (t) => {
  const queue = t.queue();
  await queue.remove((await queue.add("n", {})).id);
  for (const line of ["stats", "jobs", "pause", "verify", "schedules", "export"].map(
    (name) => `${name} typo`,
  )) {
    const { code, err } = await moonq(t, line);
    assert.equal(code, 3, line);
    assert.match(err, /no queue "typo".*"q"/);
  }
  const { code, err } = await moonq(t, "show q none --json");
  assert.deepEqual([code, JSON.parse(err).error.code], [3, "JOB_NOT_FOUND"]);
  assert.equal((await json(t, "stats q")).counts.wait, 0);
  assert.deepEqual(
    (await json(t, "queues")).map(({ name }) => name),
    ["q"],
  );
});

test("trouble with Redis exits with 4 without showing the password, and --watch outlasts it", async (t) => {
  const server = await startServer({ args: ["--requirepass", "hunter2"] });
  t.defer(() => server.stop());
  const at = (password, timeout = "1s") =>
    `--url redis://:${password}@127.0.0.1:${server.port} --timeout ${timeout}`;
  const refused = await moonq(t, `queues ${at("hunter3")}`);
  assert.equal((await moonq(t, `add q n ${at("hunter2", "30s")}`)).code, 0);
  const watch = start(t, `stats q --watch --interval 20ms ${at("hunter2")}`.split(" "));
  await until(() => watch.out.includes("WAIT"));
  await server.kill();
  for (const { code, err } of [refused, await moonq(t, `stats q ${at("hunter2")}`)]) {
    assert.equal(code, 4, err);
    assert.doesNotMatch(err, /hunter/);
  }
  await until(() => watch.out.includes("did not answer"));
  await server.restart();
  await until(() => /did not answer[\s\S]*WAIT/.test(watch.out));
  assert.equal((await watch.stop()).code, 0);
});

test("no message shows a URL's password, wherever the URL was put", async (t) => {
  const { port } = new URL(redisUrl);
  await t.queue().add("n", {});
  const lines = [
    ...["URL", "work q URL", "work q ./URL", "stats URL", "show q URL", "remove q URL", "stats q --URL"],
    ...[
      "add q n URL",
      "add q n --file URL",
      "import q --file URL",
      "export q --file URL",
      "queues --prefix URL",
    ],
    ...["state", "order", "limit", "cursor", "timeout"].map((flag) => `jobs q --${flag} URL`),
    ...["opts", "delay", "priority", "file - --format"].map((flag) => `add q n --${flag} URL`),
    ...["cancel q --reference URL", "dashboard --port URL"],
  ];
  const passwords = ["hunter", "hunter hunter", 'hunter,"@/:=hunter', "12/hunter", "hunter".repeat(400)];
  const urls = passwords.map((password) => `redis://me:${password}@127.0.0.1:${port}`);
  for (const url of [
    ...urls,
    `rediss://:hunter@127.0.0.1:${port}`,
    `redis://127.0.0.1:${port}?password=hunter`,
  ]) {
    for (const [i, line] of lines.entries()) {
      const args = line.split(" ").map((word) => word.replace("URL", url));
      const { out, err } = await moonq(t, i % 2 ? args : [...args, "--json"]);
      assert.doesNotMatch(out + err, /hunter/, line);
      if (i % 2 === 0 && err) assert.ok(JSON.parse(err).error.code);
    }
  }
  const work = await moonq(t, `work q redis://:hunter@127.0.0.1:${port}`);
  assert.match(work.err, /goes after --url.* redis:\/\/:\*\*\*@127\.0\.0\.1:\d+\n$/);
  const plain = `redis://127.0.0.1:${port}/0 for ada@example.com`;
  assert.ok((await moonq(t, ["stats", plain])).err.includes(plain));
});

test("add warns of piped input that it does not read, and leaves it for the next reader", async (t) => {
  const queue = t.queue();
  const file = await tempFile(t, "[1]\n");
  const add = ["add", "q", "n"];
  const [piped, redirected, withData, ...silent] = await Promise.all([
    inShell(t, add, `cat '${file}' | { "$@" >/dev/null; cat; }`),
    inShell(t, add, `"$@" < '${file}'`),
    inShell(t, [...add, "{}"], `cat '${file}' | "$@"`),
    inShell(t, add, '"$@" < /dev/null'),
    // As cron leaves it, and as CI does: closed, and open with nothing in it.
    inShell(t, add, 'true | "$@"'),
    inShell(t, add, `mkfifo '${file}.pipe' && "$@" <> '${file}.pipe'`),
  ]);
  assert.equal(piped.out, "[1]\n");
  for (const { err } of [piped, redirected]) assert.match(err, /standard input was not read.*--file -/);
  for (const { code, err } of [withData, ...silent]) assert.deepEqual([code, err], [0, ""]);
  assert.deepEqual(await takeData(queue), Array(6).fill({}));
});

test("queues is an aligned table, wide characters included", async (t) => {
  await t.queue({}, "メール").addBulk(Array.from({ length: 1200 }, () => ({ name: "n", data: 1 })));
  await t.queue().pause();
  assert.deepEqual((await moonq(t, "queues")).out.split("\n"), [
    "QUEUE    WAIT  ACTIVE  DELAYED  BLOCKED  COMPLETED  FAILED  CANCELLED",
    "q           0       0        0        0          0       0          0  paused",
    "メール  1,200       0        0        0          0       0          0",
    "",
  ]);
});

test("the URL of one node finds and reaches the queues of a whole Cluster", async (t) => {
  const cluster = await startCluster({ nodeTimeout: 30_000 });
  t.defer(() => cluster.stop());
  const env = { REDIS_URL: cluster.servers[0].url };
  const names = ["a", "b", "c"];
  const masters = await Promise.all(names.map((name) => cluster.masterOf(name)));
  assert.equal(new Set(masters).size, 3);
  for (const name of names) await json(t, ["add", name, "n"], { env });
  const found = await json(t, "queues", { env });
  assert.deepEqual(
    found.map(({ name, counts }) => [name, counts.wait]),
    names.map((name) => [name, 1]),
  );
});

test("stats shows counts, outcomes, limits and workers", async (t) => {
  const queue = t.queue();
  await addFailed(queue, "a");
  await queue.setGlobalRateLimit(10, "90s");
  t.worker(() => {}, { concurrency: 4 });
  await until(async () => (await queue.getWorkers()).length === 1);
  const { out } = await moonq(t, "stats q");
  for (const part of [/1, with 4 slots/, /Last hour +0 completed, 1 failed/, /10 per 1m 30s/])
    assert.match(out, part);
  assert.deepEqual((await json(t, "stats q")).counts, await queue.getJobCounts());
});

test("stats --watch redraws a terminal, and gives a pipe one JSON line for each look", async (t) => {
  const queue = t.queue();
  await queue.add("n", {});
  const args = ["stats", "q", "--watch", "--interval", "20ms"];
  const [screen, pipe] = [start(t, args, { tty: true }), start(t, [...args, "--json"])];
  await until(() => screen.out && pipe.out);
  await queue.pause();
  await until(() => screen.out.includes("\x1b[H\x1b[Kq (paused)") && pipe.out.includes('"paused":true'));
  assert.equal((await screen.stop()).code, 0);
  assert.equal(JSON.parse((await pipe.stop()).out.split("\n")[0]).paused, false);
});

test("add takes data and options, and jobs filters and pages", async (t) => {
  t.queue();
  const added = await moonq(t, [
    "add",
    "q",
    "mail",
    '{"to":"ada"}',
    "--id",
    "a",
    "--delay",
    "1h",
    "--priority=-2",
  ]);
  assert.equal(added.out, "a\n");
  for (const id of ["b", "c"]) await json(t, `add q other --id ${id} --opts {"backoff":"1s"} --attempts 3`);
  assert.equal((await json(t, "add q other --id b")).duplicate, true);
  const { jobs } = await json(t, "jobs q --state delayed,failed --search ada");
  assert.deepEqual(
    jobs.map(({ id, delay, opts }) => [id, delay, opts.priority]),
    [["a", 3_600_000, -2]],
  );
  const page = await moonq(t, "jobs q --name other --limit 1");
  assert.match(page.out, /^ID +NAME +STATE.*\nb +other +wait +0 /);
  const next = await json(t, `jobs q --name other ${/--cursor \S+/.exec(page.err)[0]}`);
  assert.deepEqual(
    next.jobs.map(({ id, opts }) => [id, opts.attempts, opts.backoff]),
    [["c", 3, 1000]],
  );
});

test("show tells why a job failed: its attempts, logs and graph", async (t) => {
  const queue = t.queue();
  await addFailed(queue, "a");
  await queue.add("report", {}, { jobId: "b", dependsOn: ["a"] });
  const { out } = await moonq(t, "show q a");
  assert.match(out, /Attempts\n {2}1\. \S+ {2}failed after .*\n {4}Error: boom\n +at /);
  assert.match(out, /Logs\n.*info +about to send {"port":25}/);
  assert.match(out, /Graph\n.*\n {2}a +mail +failed +-\n {2}b +report +failed +a\n/);
  const { attempts, logs, graph } = await json(t, "show q a");
  assert.deepEqual([attempts.length, logs.length, graph.edges], [1, 1, [{ from: "a", to: "b" }]]);
  assert.match((await moonq(t, "show q a --mermaid")).out, /^flowchart TD\n/);
});

test("control characters in a job's text never reach the terminal", async (t) => {
  const text = "x\x1b[31m\x07\r\b\x7f\x9b\u202e";
  const queue = t.queue({}, text);
  await queue.upsertJobScheduler(text, { every: "1h" }, { name: text });
  const tail = start(t, ["tail", text]);
  await until(() => tail.err.includes("Listening"));
  await queue.add(text, { [text]: text }, { jobId: text });
  const job = await queue.claim();
  await job.log(text, { meta: text });
  await job.updateProgress({ text });
  await queue.fail(text, job.token, Object.assign(new Error(text), { code: text }));
  await until(() => tail.out.includes("failed"));
  const runs = [await tail.stop(), await moonq(t, ["remove", text, text], { tty: true, input: "n\n" })];
  const named = ["stats", "jobs", "schedules", "export", "pause"].map((name) => [name, text]);
  for (const args of [
    ["queues"],
    ...named,
    ["show", text, text],
    ["cancel", text, text, "-y"],
    ["stats", `${text}?`],
  ]) {
    runs.push(await moonq(t, args), await moonq(t, [...args, "--json"]));
  }
  for (const { out, err } of runs) assert.doesNotMatch((out + err).replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
  assert.match((await moonq(t, ["jobs", text])).out, /x\\u001b\[31m/);
  assert.deepEqual((await json(t, ["show", text, text])).data, { [text]: text });
});

test("a destructive command needs a yes, from the terminal or from --yes", async (t) => {
  const queue = t.queue();
  await addFailed(queue, "f");
  await queue.add("n", {}, { jobId: "a", reference: "r" });
  const archive = `export q --state failed --remove --file ${await tempFile(t)}`;
  for (const line of [
    "remove q a",
    "cancel q a",
    "cancel q --reference r",
    "clean q --state wait",
    "retry q --all",
    archive,
  ]) {
    const unasked = await moonq(t, line, { input: "y\n" });
    assert.equal(unasked.code, 2, line);
    assert.match(unasked.err, /--yes/);
    for (const input of ["n\n", "\n", ""])
      assert.equal((await moonq(t, line, { tty: true, input })).code, 1, line);
  }
  await t.counts({ wait: 1, failed: 1 });
  const asked = await moonq(t, "remove q a", { tty: true, input: "Y\n" });
  assert.match(asked.err, /Delete job "a" of "q" for good\? \[y\/N\]/);
  assert.deepEqual(await json(t, "clean q --state failed --older-than 1h -y"), { removed: 0 });
  assert.deepEqual(await json(t, "clean q --state failed --yes"), { removed: 1 });
  await t.counts({ wait: 0, failed: 0 });
});

test("retry, cancel and remove count what they did, and say why they could not", async (t) => {
  const queue = t.queue();
  for (const id of ["a", "b"]) await addFailed(queue, id);
  await queue.add("n", {}, { jobId: "after", dependsOn: ["a"] });
  assert.match((await moonq(t, "retry q after")).err, /retry the dependency/);
  assert.equal((await moonq(t, "retry q a missing")).code, 3);
  await t.counts({ failed: 3 });
  assert.deepEqual(await json(t, "retry q after a"), { retried: 2 });
  assert.deepEqual(await json(t, "cancel q a after -y"), { cancelled: 2 });
  assert.deepEqual(await json(t, "retry q --all -y"), { retried: 1 });
  await queue.claim();
  const { code, out, err } = await moonq(t, "remove q b after -y");
  assert.deepEqual([code, out], [1, "Removed 1 job.\n"]);
  assert.match(err, /cannot remove job "b": its state is active/);
  await queue.add("n", {}, { reference: "r" });
  assert.deepEqual(await json(t, "cancel q --reference r -y"), { cancelled: 1 });
});

test("pause, resume and schedules act on the queue", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler("nightly", { pattern: "0 3 * * *", tz: "Asia/Tokyo" }, { name: "report" });
  await json(t, "pause q");
  assert.equal(await queue.isPaused(), true);
  await json(t, "resume q");
  assert.equal(await queue.isPaused(), false);
  assert.match(
    (await moonq(t, "schedules q")).out,
    /nightly +report +0 3 \* \* \* \(Asia\/Tokyo\) +\S+T18:00:00Z/,
  );
});

test("verify exits with 1 for a damaged queue, even one that looks empty", async (t) => {
  const queue = t.queue();
  await queue.add("n", {}, { jobId: "a", delay: "1h" });
  assert.equal((await moonq(t, "verify q")).out, "No problems found.\n");
  t.verify = false;
  t.defer(() => queue.obliterate());
  await t.redis.del(t.key("delayed"));
  const { code, out } = await moonq(t, "verify q");
  assert.equal(code, 1);
  assert.match(out, /^a +lost /m);
});

test("tail prints events in order, also of a queue that is yet to be made, and ends with its reader", async (t) => {
  const tail = start(t, ["tail", "q", "--json"]);
  const gone = () => Promise.reject(Object.assign(new Error("write EPIPE"), { code: "EPIPE" }));
  const headed = start(t, ["tail", "q"], { onWrite: gone });
  await until(() => tail.err.includes("Listening") && headed.err.includes("Listening"));
  t.worker(() => 42);
  await t.queue().add("n", {}, { jobId: "a" });
  await until(() => tail.out.includes("completed"));
  const events = (await tail.stop()).out
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  assert.deepEqual(
    events.map(({ event }) => event),
    ["waiting", "active", "completed"],
  );
  assert.deepEqual([events[2].jobId, events[2].returnValue], ["a", 42]);
  assert.equal((await headed.done).code, 141);
});

test("with --json, a fault that does not end the command is JSON too", async (t) => {
  await t.queue().add("n", {});
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const tail = start(t, ["tail", "q", "--json", "--url", proxy.url, "--timeout", "1s"]);
  await until(() => tail.err.includes("Listening"));
  await proxy.stop();
  const line = await until(() => tail.err.split("\n")[1]);
  assert.equal(JSON.parse(line).error.code, "REDIS_UNAVAILABLE");
  assert.equal((await tail.stop()).code, 0);
});

test("work --once runs what is ready with a module's function, queue and options", async (t) => {
  const queue = t.queue();
  await queue.addBulk([1, 2, 0].map((data) => ({ name: "n", data })));
  const module = await tempFile(
    t,
    `export const queue = "q";
     export const options = { removeOnComplete: true };
     export default (job) => { if (!job.data) throw new Error("zero"); };`,
    "worker.mjs",
  );
  const { code, out } = await moonq(t, ["work", module, "--once"]);
  assert.equal(code, 0);
  assert.match(out, /failed .*failedReason="zero"[\s\S]*Completed 2 jobs; 1 failed/);
  await t.counts({ wait: 0, completed: 0, failed: 1 });
  for (const content of [undefined, "export const a = 1;", "syntax error"]) {
    assert.equal((await moonq(t, ["work", "q", await tempFile(t, content, "bad.mjs")])).code, 2);
  }
});

test("the real process lets running jobs finish on SIGTERM, puts them back on a second, and then ends", async (t) => {
  const queue = t.queue();
  await queue.addBulk(["polite", "endless"].map((name) => ({ name, data: {} })));
  const module = await tempFile(
    t,
    `setInterval(() => {}, 1000);
     export default (job) => job.updateProgress(1).then(() =>
       new Promise((resolve) => setInterval(() => job.name === "polite" && job.closing && resolve(), 5)));`,
    "worker.mjs",
  );
  const args = ["work", "q", module, "--concurrency", "2", "--prefix", t.prefix];
  const child = spawnScript("src/extras/cli/index.ts", args, { REDIS_URL: redisUrl });
  t.defer(() => child.kill("SIGKILL"));
  const exited = once(child, "exit");
  let err = "";
  child.stderr.on("data", (chunk) => (err += chunk));
  await until(async () => (await queue.getJobs()).jobs.every((job) => job.progress === 1));
  child.kill("SIGTERM");
  await t.counts({ active: 1, completed: 1 });
  await until(() => err.includes("Ctrl-C again"));
  child.kill("SIGTERM");
  assert.deepEqual(await exited, [0, null]);
  await t.counts({ active: 0, wait: 1 });
});

async function startDashboard(t, args = [], env = {}) {
  const run = start(t, ["dashboard", "--port", "0", "--json", ...args], { env });
  await until(() => run.out || run.err);
  assert.equal(run.err, "");
  const { url } = JSON.parse(run.out);
  // Not fetch, which lets no caller set Host.
  const send = async (path, headers = {}, method = "GET") => {
    const [response] = await once(
      request(new URL(path, url), { method, headers, agent: false }).end(),
      "response",
    );
    return {
      status: response.statusCode,
      headers: response.headers,
      text: (await response.toArray()).join(""),
    };
  };
  return { url, send };
}

test("the dashboard serves Bull Board on loopback, with new queues after a reload", async (t) => {
  await t.queue().add("n", { password: "hunter2", to: "ada" });
  const { url, send } = await startDashboard(t, ["--redact", "password"]);
  assert.match(url, /^http:\/\/127\.0\.0\.1:\d+\/$/);
  await t.queue({}, "later").add("n", {});
  const page = await send("/");
  assert.equal(page.headers["x-frame-options"], "DENY");
  assert.equal((await send(/src="([^"]+\.js)"/.exec(page.text)[1])).status, 200);
  const { text } = await send("/api/queues?activeQueue=q&status=waiting");
  assert.deepEqual(
    JSON.parse(text)
      .queues.map(({ name }) => name)
      .sort(),
    ["later", "q"],
  );
  assert.ok(text.includes("ada") && !text.includes("hunter2"));
});

test("the dashboard refuses other sites' requests, and other names for itself", async (t) => {
  const queue = t.queue();
  await queue.add("n", {});
  const { url, send } = await startDashboard(t);
  const pause = async (headers) => (await send("/api/queues/q/pause", headers, "PUT")).status;
  for (const host of ["rebound.test", "127.0.0.1.rebound.test", "localhost.rebound.test:80"]) {
    assert.equal((await send("/api/queues", { host })).status, 403);
  }
  for (const headers of [
    { origin: "http://other.test" },
    { origin: "null" },
    { "sec-fetch-site": "same-site" },
  ]) {
    assert.equal(await pause(headers), 403);
  }
  assert.equal(await queue.isPaused(), false);
  assert.ok((await pause({ origin: url.slice(0, -1) })) < 300);
  assert.equal(await queue.isPaused(), true);
});

test("a dashboard with a password asks for it everywhere, and a read-only one changes nothing", async (t) => {
  const queue = t.queue();
  const { send } = await startDashboard(t, ["q", "--read-only"], { MOONQ_DASHBOARD_PASSWORD: "pä:ss" });
  const as = (credentials) => ({ authorization: `Basic ${Buffer.from(credentials).toString("base64")}` });
  for (const path of ["/", "/api/queues", "/static/favicon.ico"]) {
    for (const headers of [{}, as("me:"), as("me:wrong")])
      assert.equal((await send(path, headers)).status, 401);
  }
  assert.equal((await send("/api/queues", { ...as("me:pä:ss"), host: "queues.test" })).status, 200);
  assert.ok((await send("/api/queues/q/pause", as("me:pä:ss"), "PUT")).status >= 400);
  assert.equal(await queue.isPaused(), false);
});

test("the dashboard links each job to its page, which has the same guards, mode and hidden fields", async (t) => {
  const queue = t.queue();
  await queue.add("n", { password: "hunter2", to: "ada" }, { jobId: "a" });
  const open = await startDashboard(t, ["--redact", "password"]);
  const { href } = JSON.parse((await open.send("/api/queues?activeQueue=q&status=waiting")).text).queues[0]
    .jobs[0].externalUrl;
  await t.queue({}, "later").add("n", {}, { jobId: "b", dependsOn: [{ queue: "q", id: "a" }] });
  const { text } = await open.send(href);
  assert.deepEqual(
    ["ada", "hunter2", "queue=later&amp;id=b"].map((part) => text.includes(part)),
    [true, false, true],
  );
  const locked = await startDashboard(t, ["--read-only", "--password", "pw"]);
  const cancel = async ({ send }, headers) => (await send(`${href}&action=cancel`, headers, "POST")).status;
  const refusals = [
    cancel(open, { origin: "http://other.test" }),
    cancel(locked, {}),
    cancel(locked, { authorization: `Basic ${btoa(":pw")}` }),
  ];
  assert.deepEqual(
    [...(await Promise.all(refusals)), (await locked.send(href)).status],
    [403, 401, 403, 401],
  );
  await t.counts({ wait: 1 });
  assert.equal(await cancel(open, {}), 303);
});

test("the dashboard needs a password for any address but a loopback one", async (t) => {
  for (const host of ["0.0.0.0", "::", "", "0", "127.0.0.1.other.test", "127.999.0.1"]) {
    // The bad URL would stop it before it listened, were the guard to fail.
    const { code, err } = await moonq(t, [
      "dashboard",
      "--host",
      host,
      "--password",
      "",
      "--url",
      "none",
      "--json",
    ]);
    assert.deepEqual([code, JSON.parse(err).error.code], [2, "PASSWORD_REQUIRED"], host);
  }
  assert.ok(["localhost", "127.0.0.1", "127.8.0.255", "::1"].every(isLoopback));
});

test("send gives a job its message, and show names the queues of its graph", async (t) => {
  const queue = t.queue();
  await t.queue({}, "far").add("first", null, { jobId: "7" });
  const job = await queue.add("order", null, { jobId: "7", dependsOn: [{ queue: "far", id: "7" }] });
  assert.match((await moonq(t, "show q 7")).out, /7 +order +blocked +7 in far\n +7 in far +first +wait/);
  const send = (...args) => moonq(t, ["send", "q", ...args]);
  assert.equal((await send("7", "approval", "{broken")).code, 2);
  assert.equal((await send("8", "approval")).code, 3);
  assert.match((await send("7", "approval", '{"by":"sales"}')).out, /^Sent "approval" to job "7"/);
  assert.match((await send("7", "approval")).err, /has that message already/);
  for (const name of ["q", "far"])
    t.worker((each) => each.name === "order" && each.waitFor("approval"), {}, name);
  assert.deepEqual(await job.waitUntilFinished(), { by: "sales" });
});
