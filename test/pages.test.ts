import assert from "node:assert/strict";
import { createPages } from "../src/extras/pages/index.ts";
import { test } from "./support/harness.ts";

const HOSTILE = `"'><img src=x onerror=alert(1)>&\u202e`;

/** Calls the handler without a server. `text` is a page without its markup. */
function visitor(queues, options = {}) {
  const handler = createPages({ queues, authorize: () => true, basePath: "/jobs", ...options });
  const open = async (path, init?) => {
    const response = await handler(new Request(`http://localhost/jobs/${path}`, init));
    const html = (await response.text()).replace(
      /<style>.*<\/style>|<div class="picture narrow.*?<\/div>/gs,
      "",
    );
    const text = html.replace(/<[^>]*>/g, "").replaceAll("&quot;", '"');
    const all = (pattern) => [...html.matchAll(pattern)].map(([, found]) => found.replaceAll("&amp;", "&"));
    return {
      status: response.status,
      headers: response.headers,
      html,
      text,
      all,
      actions: [...new Set(all(/action=(\w+)/g))],
    };
  };
  const path = (id, queue = "q") => `job?${new URLSearchParams({ queue, id })}`;
  return {
    open,
    job: (id, queue?) => open(path(id, queue)),
    post: (id, action, form = {}, headers = {}) =>
      open(`${path(id)}&action=${action}`, { method: "POST", body: new URLSearchParams(form), headers }),
  };
}

const boxes = (page) => page.all(/<text[^>]*>([^<]*)<\/text><text/g);

test("a job's page has why it waits and what it has done, and sends it its message", async (t) => {
  const queue = t.queue();
  await queue.add("order", { item: "tea" }, { jobId: "..", attempts: 2 });
  t.worker(async (job) => {
    if (job.attemptsMade === 0) throw new Error("the bank is down");
    await job.step("charge", () => ({ receipt: "ch_1" }));
    await job.sleep("cool off", 1);
    return job.waitFor("approval");
  });
  await t.counts({ blocked: 1 });
  const { job, post } = visitor([queue]);
  const page = await job("..");
  assert.match(
    page.text,
    /waits for the message "approval".*Added.*the bank is down.*Step charge.*"ch_1".*Sleep cool off completed.*Message approval waiting.*"tea"/s,
  );
  assert.deepEqual(page.actions, ["send", "cancel"]);
  for (const value of ["{oops", "12345678901234567890"]) {
    const refused = await post("..", "send&name=approval", { value });
    assert.deepEqual([refused.status, /Nothing was changed/.test(refused.text)], [400, true]);
  }
  assert.equal((await post("..", "send", { name: "approval", value: "x".repeat(2 ** 20) })).status, 413);
  const sent = await post("..", "send&name=approval", { value: '{"by":"Ada"}' });
  assert.deepEqual([sent.status, sent.headers.get("location")], [303, "/jobs/job?queue=q&id=..&done=send"]);
  await t.counts({ completed: 1 });
  assert.deepEqual([(await queue.getJob("..")).returnValue, (await job("..")).actions], [{ by: "Ada" }, []]);
});

test("a page has the buttons that work in its job's state, and a stale one changes nothing", async (t) => {
  const queue = t.queue();
  await queue.add("first", null, { jobId: "a", delay: "1h" });
  await queue.add("second", null, { jobId: "b", dependsOn: ["a"] });
  const { job, post } = visitor([queue]);
  assert.deepEqual((await job("a")).actions, ["promote", "send", "cancel"]);
  assert.deepEqual([(await post("a", "promote")).status, (await post("a", "promote")).status], [303, 409]);
  await post("a", "cancel");
  assert.deepEqual([(await job("a")).actions, (await job("b")).actions], [["retry"], []]);
  await post("a", "retry");
  await t.counts({ wait: 1, blocked: 1 });
  assert.deepEqual(
    [
      (await post("a", "remove")).status,
      (await post("none", "retry")).status,
      (await job("a", "other")).status,
    ],
    [400, 404, 404],
  );
});

test("a diamond over two queues is drawn as one, with a link for each job that the visitor may see", async (t) => {
  const [queue, far] = [t.queue(), t.queue({}, "far")];
  const node = (name, dependsOn = [], queue = "q") => ({
    ref: name,
    name,
    queue,
    dependsOn,
    opts: { jobId: `${name}-1` },
  });
  await queue.addGraph([
    node("top"),
    node("left", ["top"]),
    node("right", ["top"], "far"),
    node("bottom", ["left", "right"]),
  ]);
  const page = await visitor([queue, far]).job("left-1");
  assert.deepEqual(boxes(page).sort(), ["bottom", "left", "right", "top"]);
  assert.equal(page.all(/(marker-end)/g).length, 4);
  assert.deepEqual(page.all(/<g class="([^"]*)"/g).sort(), ["blocked", "blocked", "blocked current", "wait"]);
  assert.ok(page.all(/<g[^>]*><a href="([^"]*)"/g).includes("/jobs/job?queue=far&id=right-1"));
  for (const narrow of [
    visitor([queue]),
    visitor([queue, far], { authorize: (_, access) => access.queue === "q" }),
  ]) {
    const partial = await narrow.job("bottom-1");
    assert.deepEqual([boxes(partial).includes("right-1"), partial.html.includes("queue=far")], [true, false]);
  }
});

test("a wide graph and a long one are folded, and no job is left uncounted", async (t) => {
  const queue = t.queue();
  const refs = Array.from({ length: 1200 }, (_, i) => `r${i}`);
  const wide = await queue.addGraph([
    { ref: "fetch", name: "fetch" },
    ...refs.map((ref) => ({ ref, name: "resize", dependsOn: ["fetch"] })),
    { ref: "publish", name: "publish", dependsOn: refs },
  ]);
  const long = await queue.addGraph(
    refs.slice(0, 300).map((ref, i) => ({ ref, name: ref, dependsOn: refs.slice(Math.max(i - 1, 0), i) })),
  );
  const { job } = visitor([queue]);
  assert.deepEqual(boxes(await job(wide.r7.id)).sort(), ["1,199 × resize", "fetch", "publish", "resize"]);
  const chain = boxes(await job(long.r150.id));
  assert.ok(chain.length < 15 && chain.includes("r151"), String(chain));
  assert.equal(
    chain.reduce((sum, title) => sum + (Number.parseInt(title, 10) || 1), 0),
    300,
  );
});

test("a queue's page lists its groups, with a held one among hundreds first, and its cancelled jobs, and searches", async (t) => {
  const queue = t.queue();
  await queue.addBulk(
    Array.from({ length: 300 }, (_, i) => ({
      name: "sync",
      data: { city: i % 10 ? "Rome" : "Oslo" },
      opts: { jobId: `job-${i}`, group: { id: `tenant-${i}` } },
    })),
  );
  await Promise.all([queue.rateLimit("2h", { group: "tenant-7" }), queue.cancel("job-5")]);
  const { open } = visitor([queue]);
  const page = await open("queue?queue=q");
  assert.match(page.text, /Stoppedtenant-7101 at onceheld until.*More groups.*Cancelled jobs.*job-5/s);
  const jobsOn = (each) => each.all(/id=(job-\d+)/g);
  assert.deepEqual(jobsOn(page), ["job-5"]);
  const first = await open("queue?queue=q&search=oslo&state=&name=sync");
  const second = await open(first.all(/href="\/jobs\/([^"]*cursor[^"]*)"/g)[0]);
  assert.equal(new Set([...jobsOn(first), ...jobsOn(second)]).size, 30);
  assert.deepEqual(jobsOn(await open("queue?queue=q&group=tenant-7")), ["job-7"]);
  assert.deepEqual(
    [(await open("queue?queue=q&state=nope")).status, (await open("queue?queue=q&groups=nope")).status],
    [400, 400],
  );
  assert.match((await open("")).html, /href="\/jobs\/queue\?queue=q"/);
});

test("users' text is text wherever it stands", async (t) => {
  const queue = t.queue({}, HOSTILE);
  await queue.add(HOSTILE, HOSTILE, {
    jobId: HOSTILE,
    group: { id: HOSTILE },
    reference: HOSTILE,
    attempts: 2,
  });
  await queue.add(HOSTILE, null, { dependsOn: [HOSTILE] });
  const handler = async (job) => {
    await Promise.all([job.log(HOSTILE), job.updateProgress({ HOSTILE }), job.step(HOSTILE, () => HOSTILE)]);
    if (job.attemptsMade === 0) throw new Error(HOSTILE);
    await job.waitFor(`${HOSTILE}2`);
  };
  t.worker(handler, {}, HOSTILE);
  await t.counts({ blocked: 2 }, HOSTILE);
  const { open, job } = visitor([queue]);
  const list = (query) => open(`queue?${new URLSearchParams({ queue: HOSTILE, ...query })}`);
  for (const page of [
    await job(HOSTILE, HOSTILE),
    await job(`${HOSTILE}?`, HOSTILE),
    await list({}),
    await list({ name: HOSTILE }),
    await open(""),
  ]) {
    assert.deepEqual([/<img|\u202e/.test(page.html), page.html.includes("&lt;img")], [false, true]);
    assert.match(page.headers.get("content-security-policy"), /^default-src 'none'; /);
  }
});

test("a hidden value is on no page, and a search does not find it", async (t) => {
  const queue = t.queue();
  await queue.add(
    "login",
    { user: "ada", password: "hunter2!" },
    { jobId: "a", attempts: 2, group: { id: "g1" } },
  );
  t.worker(async (job) => {
    const { token } = await job.step("sign in", () => ({ token: "tok-secret", echo: job.data.password }));
    await job.log(`using ${token}`);
    if (job.attemptsMade === 0) throw new Error(`refused ${token}`, { cause: new Error("bad hunter2!") });
    await job.sleep("rest", "1h");
  });
  await t.counts({ delayed: 1 });
  await queue.pauseGroup("g1");
  const { open, job } = visitor([queue], { redact: ["password", "token", "group.id"] });
  const search = (query) => open(`queue?queue=q&${query}`);
  for (const { html } of [await job("a"), await search("search=ada"), await open("queue?queue=q")])
    assert.deepEqual(
      [/hunter2|tok-secret|g1/.exec(html)?.[0], html.includes("[redacted]")],
      [undefined, true],
    );
  for (const query of ["search=hunt", "group=g1"]) assert.doesNotMatch((await search(query)).html, /id=a"/);
});

test("read-only mode, authorize and the cross-site guard each refuse a change", async (t) => {
  const queue = t.queue();
  await queue.add("job", null, { jobId: "a" });
  const mayLook = (_, { action }) => action === "get";
  for (const { job, post } of [
    visitor([queue], { readOnly: true }),
    visitor([queue], { authorize: mayLook }),
  ])
    assert.deepEqual([(await job("a")).actions, (await post("a", "cancel")).status], [[], 403]);
  for (const headers of [
    { "sec-fetch-site": "cross-site" },
    { origin: "https://elsewhere.example" },
    { origin: "null" },
  ])
    assert.equal((await visitor([queue]).post("a", "cancel", {}, headers)).status, 403);
  await visitor([queue]).open("job?queue=q&id=a&action=cancel");
  await t.counts({ wait: 1 });
  const guarded = visitor([queue], { authorize: () => new Response("who?", { status: 401 }) });
  assert.deepEqual([(await guarded.job("a", "unknown")).status, (await guarded.open("")).status], [401, 401]);
  const errors = [];
  const broken = visitor([queue], {
    authorize: () => assert.fail("secret"),
    onError: (error) => errors.push(error.message),
  });
  assert.deepEqual([(await broken.job("a")).html.includes("secret"), errors], [false, ["secret"]]);
  for (const bad of [
    { authorize: undefined },
    { readOnly: "yes" },
    { basePath: "//elsewhere" },
    { queues: ["q"] },
  ])
    assert.throws(() => visitor([queue], bad), { code: "INVALID_OPTION" });
});

test("the timeline names the step that failed, and has a message that was never waited for", async (t) => {
  const queue = t.queue();
  await queue.add("order", null, { jobId: "a" });
  await queue.send("a", "aproval", "typo");
  t.worker((job) =>
    job.step("pay", () => job.step("charge-card", () => Promise.reject(new Error("declined")))),
  );
  await t.counts({ failed: 1 });
  assert.match(
    (await visitor([queue]).job("a")).text,
    /Message aproval came, and has not been used.*"typo".*failed in the step charge-card.*declined/s,
  );
});

test("a value is hidden by the name of its step or message, and in a list of pairs", async (t) => {
  const queue = t.queue();
  await queue.add(
    "login",
    {
      headers: [
        ["accept", "text/plain"],
        ["Password", "secret-1"],
      ],
    },
    { jobId: "a" },
  );
  await queue.send("a", "password", "secret-2");
  t.worker(async (job) =>
    job.log(`got ${await job.step("token", () => "secret-3")} and ${await job.waitFor("password")}`),
  );
  await t.counts({ completed: 1 });
  const { text } = await visitor([queue], { redact: ["password", "token"] }).job("a");
  assert.deepEqual([/secret-\d/.exec(text)?.[0], text.includes("text/plain")], [undefined, true]);
});

test("a graph whose edges skip levels is drawn without those that others imply", async (t) => {
  const queue = t.queue();
  const refs = Array.from({ length: 15 }, (_, i) => `r${i}`);
  const { r7 } = await queue.addGraph(
    refs.map((ref, i) => ({ ref, name: ref, dependsOn: refs.slice(0, i) })),
  );
  const page = await visitor([queue]).job(r7.id);
  assert.deepEqual(
    [boxes(page).length, page.all(/(marker-end)/g).length, /follow from others/.test(page.text)],
    [15, 14, true],
  );
});
