import assert from "node:assert/strict";
import { inspect } from "node:util";
import superjson from "superjson";
import { board, failed, running } from "../support/board.ts";
import { start } from "../support/cli.ts";
import { test, until } from "../support/harness.ts";

test("no route gives out a redacted value, wherever the job repeats it", async (t) => {
  const queue = t.queue({ defaultJobOptions: { meta: { token: "SECRET-default" } } });
  const data = {
    user: "ada",
    Token: 'SECRET "quoted"/1',
    cards: [{ card: { number: "SECRET-card", brand: "visa" } }],
    number: 7,
    body: JSON.stringify({ token: "SECRET-body" }),
  };
  await queue.add("a", data, { jobId: "a", attempts: 2 });
  await queue.add("b", { token: "SECRET-b" }, { jobId: "b", dependsOn: ["a"] });
  await queue.add("c", { token: "SECRET-c" }, { jobId: "c" });
  await queue.upsertJobScheduler("s", { every: "1h" }, { name: "s", data: { token: "SECRET-schedule" } });
  await t
    .worker(async (job) => {
      if (job.id === "c") return { token: "SECRET-result", echo: `sent ${job.data.token}` };
      await job.updateProgress({ token: "SECRET-progress" });
      await job.log(`got ${JSON.stringify(job.data)}`, { meta: { token: "SECRET-log" } });
      throw new Error(`401 for /?t=${encodeURIComponent(job.data.Token)} with ${job.data.Token}`);
    })
    .runOnce();
  await t.counts({ failed: 2, completed: 1 });
  const externalJobUrl = (job) => ({ href: `/${JSON.stringify(job)}` });
  const { get, put, post, view, schedules } = await board(t, queue, {
    redact: ["token", "card.number"],
    externalJobUrl,
  });
  const seen = await Promise.all([
    view(),
    schedules(),
    get("default-job-options"),
    put("job-schedulers/s/run"),
    post("add", { name: "n", data: { token: "SECRET-new" } }),
    ...["a", "b", "c"].flatMap((id) => [get(id), get(`${id}/logs`), get(`${id}/flow`)]),
  ]);
  assert.doesNotMatch(JSON.stringify(seen), /SECRET/);
  const { job } = await get("a");
  assert.equal(job.failedReason, "401 for /?t=[redacted] with [redacted]");
  assert.deepEqual(job.data, {
    ...data,
    Token: "[redacted]",
    cards: [{ card: { number: "[redacted]", brand: "visa" } }],
    body: '{"token":"[redacted]"}',
  });
});

test("editing a redacted job keeps its real values, and the mask is never stored", async (t) => {
  const queue = t.queue();
  const [ada, bob, eve] = ["ada", "bob", "eve"].map((user) => ({ user, token: `${user}-token` }));
  await queue.add("a", { n: 1, link: "/?t=ada-token", users: [ada, bob, eve] }, { jobId: "a" });
  const { get, patch, post } = await board(t, queue, { redact: ["token"] });
  const edit = async (change, status?) => {
    const jobData = (await get("a")).job.data;
    change(jobData);
    await patch("a/update-data", { jobData }, status);
    return (await queue.getJob("a")).data;
  };
  assert.deepEqual(await edit((data) => data.n++), { n: 2, link: "/?t=ada-token", users: [ada, bob, eve] });
  assert.deepEqual((await edit((data) => data.users.reverse())).users, [eve, bob, ada]);
  assert.deepEqual((await edit((data) => data.users.shift())).users, [bob, ada]);
  const renamed = await edit((data) => Object.assign(data.users[0], { user: "rob" }));
  assert.deepEqual(renamed.users, [{ ...bob, user: "rob" }, ada]);
  assert.deepEqual(await edit((data) => Object.assign(data, { note: data.users[0].token }), 400), renamed);
  assert.deepEqual(await edit((data) => Object.assign(data, { link: `${data.link}&x` }), 400), renamed);
  assert.deepEqual(
    await edit((data) => Object.assign(data, { users: [{ ...data.users[1], user: "x" }] }), 400),
    renamed,
  );
  assert.equal(
    (await edit((data) => Object.assign(data.users[0], { token: "fresh" }))).users[0].token,
    "fresh",
  );
  assert.match(
    (await post("add", { name: "copy", data: (await get("a")).job.data }, 400)).message,
    /real value/,
  );
  await t.counts({ wait: 1 });
});

test("an edit cannot unmask a value by taking away the field that hides it", async (t) => {
  const queue = t.queue();
  await failed(queue, "a", { token: "SECRET" }, { jobId: "a" }, "refused SECRET");
  await queue.add("b", { token: "SECRET", link: "/?t=SECRET" }, { jobId: "b" });
  const { get, patch } = await board(t, queue, { redact: ["token"] });
  assert.match((await patch("a/update-data", { jobData: { token: "other" } }, 400)).message, /would reveal/);
  await patch("b/update-data", { jobData: { link: "/?t=[redacted]" } }, 400);
  assert.doesNotMatch(JSON.stringify([await get("a"), await get("b")]), /SECRET/);
});

test("data that JSON cannot hold is shown, redacted, and survives an edit beside it", async (t) => {
  const queue = t.queue({ serializer: superjson });
  const data = { n: 1, big: 2n ** 70n, at: new Date(0), map: new Map([["token", "SECRET"]]) };
  await queue.add("a", data, { jobId: "a" });
  const { get, patch } = await board(t, queue, { redact: ["token"] });
  const shown = (await get("a")).job.data;
  assert.deepEqual(shown, { n: 1, big: `${data.big}`, at: data.at.toJSON(), map: { token: "[redacted]" } });
  await patch("a/update-data", { jobData: { ...shown, n: 2 } });
  assert.deepEqual((await queue.getJob("a")).data, { ...data, n: 2 });
});

const MASK = "[redacted]";

test("a hidden value is masked as a number and as a key, and an edit beside those keeps them", async (t) => {
  const queue = t.queue();
  const data = {
    n: 1,
    card: "4242 4242 4242 4242",
    token: ["key-one", "key-two"],
    uses: { "key-one": 1, "key-two": 2 },
  };
  const job = await running(queue, "a", data, { jobId: "a" });
  await queue.complete(job.id, job.token, {
    charged: 4242424242424242,
    by: { "key-one": true },
    amount: 1999,
  });
  const { get, patch, post } = await board(t, queue, { redact: ["card", "token"] });
  const shown = (await get("a")).job;
  assert.deepEqual(shown.returnValue, { charged: MASK, by: { [MASK]: true }, amount: 1999 });
  assert.deepEqual(shown.data.uses, { [MASK]: 1, [`${MASK} 2`]: 2 });
  await patch("a/update-data", { jobData: { ...shown.data, uses: { [`${MASK} 2`]: 3 } } });
  assert.deepEqual((await queue.getJob("a")).data, { ...data, uses: { "key-two": 3 } });
  await post("add", { name: "copy", data: shown.data.uses }, 400);
});

test("a hidden field is masked inside a sentence, however it is written there", async (t) => {
  const queue = t.queue();
  const { get } = await board(t, queue, { redact: ["password", "card.number"] });
  const cases = [
    ['401: {"password":"a \\"b\\" c","user":"ada"}', `401: {"password":"${MASK}","user":"ada"}`],
    ['sent "{\\"Password\\": \\"hunter2\\"}" twice', `sent "{\\"Password\\": \\"${MASK}\\"}" twice`],
    ['cut: {"user":"ada","password":"hunt', `cut: {"user":"ada","password":"${MASK}`],
    ['400: {"password":{"old":"a}b","new":["x"]},"n":1}', `400: {"password":${MASK},"n":1}`],
    ['402: {"card":{"number":4242424242424242}}', `402: {"card":{"number":${MASK}}}`],
    [`bad ${inspect({ password: "it's", n: 1 })}`, `bad { password: "${MASK}", n: 1 }`],
    [
      "GET /?password=a%20b+c&user=ada gave 401 to a b c",
      `GET /?password=${MASK}&user=ada gave 401 to ${MASK}`,
    ],
    ["Password: two words\nUser: ada", `Password: ${MASK}\nUser: ada`],
    ['the password was wrong: {"number":7,"old_password_hint":"x"}'],
  ];
  for (const [message, expected = message] of cases) {
    const { job } = await get((await failed(queue, "a", {}, {}, message)).id);
    assert.equal(job.failedReason, expected);
    assert.ok(job.stacktrace[0].startsWith(`Error: ${expected}`), job.stacktrace[0]);
  }
});

test("a hidden value is masked in each of its usual encodings", async (t) => {
  const queue = t.queue();
  const password = `Pä "ss" w/o(r)d~`;
  const json = JSON.stringify(password).slice(1, -1);
  const spellings = [
    password.toUpperCase(),
    password.replaceAll(" ", "+"),
    new URLSearchParams({ p: password }).toString().slice(2),
    encodeURIComponent(password).replaceAll("%20", "+"),
    encodeURIComponent(password).replaceAll("%2F", "%2f"),
    encodeURI(password),
    JSON.stringify(json).slice(1, -1),
    json.replace("ä", "\\u00e4"),
  ];
  const { id } = await failed(queue, "a", { password }, {}, spellings.join(" | "));
  const { get } = await board(t, queue, { redact: ["password"] });
  assert.equal((await get(id)).job.failedReason, spellings.map(() => MASK).join(" | "));
});

test("a hidden value is masked in an error's causes, from a log's meta, and where it was cut short", async (t) => {
  const queue = t.queue();
  const token = Array.from({ length: 9000 }, (_, i) => `S${i}`).join("");
  const job = await running(queue, "a", { token, copy: `(${token}`, guess: "S0S1S2…" });
  await job.log("signing in", { meta: { token: "from-the-log" } });
  const cause = new Error(`bad ${token}`, { cause: new Error('403: {"token":"from-a-cause"}') });
  await queue.fail(job.id, job.token, new Error("refused from-the-log and from-a-cause", { cause }));
  const { get, view } = await board(t, queue, { redact: ["token"] });
  for (const shown of [(await get(job.id)).job, (await view("failed")).jobs[0]]) {
    assert.equal(shown.failedReason, `refused ${MASK} and ${MASK}`);
    assert.match(shown.stacktrace[0], /Caused by: Error: bad \[redacted\]\S{0,3}…\n/);
    assert.doesNotMatch(shown.stacktrace[0], /from-|S\d+S/);
    assert.deepEqual(shown.data, { token: MASK, copy: `(${MASK}`, guess: "S0S1S2…" });
  }
});

test("a child's hidden values show nowhere in its parent, also once the child is gone", async (t) => {
  const queue = t.queue();
  const handlers = {
    fails: (job) => Promise.reject(new Error(`refused\n${job.data.token}`)),
    gives: () => ({ token: "SECRET-result" }),
    passes: (job) =>
      job.runChildren("c", [
        { name: "fails", data: { token: "SECRET-child" }, opts: { removeOnFail: true } },
      ]),
    wraps: (job) =>
      handlers.passes(job).catch(async (cause) => {
        await job.log(cause.message, { meta: { stack: cause.stack } });
        throw new Error("no luck", { cause });
      }),
    async quotes(job) {
      const [{ token }] = await job.runChildren("c", [{ name: "gives", data: {} }]);
      throw new Error(`refused ${token}`);
    },
  };
  const parents = ["passes", "wraps", "quotes"];
  for (const name of parents) await queue.add(name, {}, { jobId: name, onDependencyFailure: "continue" });
  t.worker((job) => handlers[job.name](job));
  for (const id of parents) await until(async () => (await queue.getJob(id)).state === "failed");
  const { get } = await board(t, queue, { redact: ["token"] });
  for (const id of parents) {
    assert.match((await queue.getJob(id)).stacktrace[0], /SECRET/);
    assert.doesNotMatch(JSON.stringify([await get(id), await get(`${id}/logs`)]), /SECRET/);
  }
  assert.match((await get("passes")).job.stacktrace[0], /dependency "\S+" failed\n {4}at /);
});

test("a job with thousands of hidden values, and text that only looks like deep JSON, are shown", async (t) => {
  const queue = t.queue();
  const rows = Array.from({ length: 4000 }, (_, i) => ({ name: `user ${i}`, password: `pw-${i}` }));
  const [open, closed] = ["[".repeat(3000), "]".repeat(3000)];
  await queue.add("a", { rows, open, deep: `${open}{"password":"hunter2"}${closed}` }, { jobId: "a" });
  const { get } = await board(t, queue, { redact: ["password"] });
  assert.deepEqual((await get("a")).job.data, {
    rows: rows.map(({ name }) => ({ name, password: MASK })),
    open,
    deep: `${open}{"password":"${MASK}"}${closed}`,
  });
});

test("moonq dashboard hides the fields of every --redact", async (t) => {
  await t.queue().add("n", { a: 1, b: 2, c: 3, d: 4 }, { jobId: "x" });
  const run = start(t, "dashboard --port 0 --json --redact a,b --redact c".split(" "));
  await until(() => run.out || run.err);
  const { job } = await (await fetch(`${JSON.parse(run.out).url}api/queues/q/x`)).json();
  assert.deepEqual(job.data, { a: MASK, b: MASK, c: MASK, d: 4 });
});

test("a child of another queue keeps its hidden values out of its parent, and the board adds to no other queue", async (t) => {
  const queue = t.queue();
  t.queue({}, "far");
  t.worker(
    (job) => (job.data.token ? Promise.reject(new Error(job.data.token)) : { token: "SECRET-result" }),
    {},
    "far",
  );
  t.worker(async (job) => {
    const [{ token }] = await job.runChildren("c", [
      { name: "child", queue: "far", data: job.name === "passes" ? { token: "SECRET-data" } : {} },
    ]);
    throw new Error(`refused ${token}`);
  });
  const { get, post } = await board(t, queue, { redact: ["token"] });
  for (const id of ["passes", "quotes"]) {
    await assert.rejects(queue.addAndWait(id, {}, { jobId: id }), { message: /SECRET/ });
    assert.doesNotMatch(JSON.stringify(await get(id)), /SECRET/);
  }
  for (const options of [
    { onFailure: { name: "n", queue: "far" } },
    { dependsOn: [{ queue: "far", id: "1" }] },
  ])
    assert.match(
      JSON.stringify(await post("add", { name: "n", data: {}, options }, 400)),
      /cannot name another queue/,
    );
});
