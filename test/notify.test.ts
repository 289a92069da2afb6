import assert from "node:assert/strict";
import { once } from "node:events";
import {
  cancelCampaign,
  createNotifyWorker,
  deleteCampaign,
  dispatchCampaign,
  getCampaign,
  resumeCampaign,
  Throttled,
  telegramChannel,
} from "../src/extras/notify/index.ts";
import { MoonqError, UnrecoverableError } from "../src/index.ts";
import { counter, deliver, finished, httpServer, notifyWorker } from "./support/campaigns.ts";
import { collect, gate, redisUrl, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";
import { spawnScript } from "./support/runtime.ts";

const numbers = (count) => Array.from({ length: count }, (_, i) => i);
const sorted = (list) => list.toSorted((a, b) => a - b);

/** The options of a campaign to the numbers below `count`. */
function campaign(count, options = {}) {
  return {
    id: "c",
    channel: "sms",
    pageSize: 10,
    page: (offset, limit) => numbers(count).slice(offset, offset + limit),
    recipient: (n) => n,
    message: (n) => `hello ${n}`,
    ...options,
  };
}

function recorder(options = {}) {
  const [sent, times] = [[], []];
  const send = (recipient) => {
    sent.push(recipient);
    times.push(Date.now());
  };
  return { sent, times, send, ...options };
}

const endless = (offset, limit) => numbers(limit).map((i) => offset + i);

test("a campaign sends each recipient's own message once, and reports each page", async (t) => {
  const queue = t.queue();
  const [progress, messages] = [[], []];
  const onProgress = ({ read, enqueued }) => progress.push([read, enqueued]);
  const message = async (n) => ({ text: `hello ${n}` });
  const result = await dispatchCampaign(queue, campaign(25, { message, onProgress }));
  assert.deepEqual(result, {
    enqueued: 25,
    sent: 0,
    failed: 0,
    cancelled: 0,
    errors: {},
    read: 25,
    stopped: false,
  });
  assert.deepEqual(
    progress,
    [10, 20, 25].map((n) => [n, n]),
  );
  // A result that JSON cannot hold must not fail the message.
  notifyWorker(t, { sms: { send: (n, { text }) => BigInt(messages.push(`${n}: ${text}`)) } });
  assert.deepEqual(await finished(queue), { enqueued: 25, sent: 25, failed: 0, cancelled: 0, errors: {} });
  assert.deepEqual(
    messages.sort(),
    numbers(25)
      .map((n) => `${n}: hello ${n}`)
      .sort(),
  );
  await t.counts({ completed: 0, wait: 0 });
});

test("a short page is not taken for the last", async (t) => {
  const page = (offset) => numbers(8).slice(offset, offset + 3);
  assert.equal((await dispatchCampaign(t.queue(), campaign(0, { page }))).enqueued, 8);
});

test("an iterable is read a page at a time, and reading it again enqueues only newcomers", async (t) => {
  const queue = t.queue();
  let given = 0;
  async function* rows(count) {
    for (given = 1; given <= count; given++) yield count - given;
  }
  const ahead = [];
  await dispatchCampaign(
    queue,
    campaign(0, { page: rows(30), onProgress: ({ read }) => ahead.push(given - read) }),
  );
  assert.deepEqual(ahead, [0, 0, 0]);
  const sms = recorder();
  notifyWorker(t, { sms });
  await finished(queue);
  await dispatchCampaign(queue, campaign(0, { page: rows(35) }));
  assert.equal((await finished(queue)).sent, 35);
  assert.deepEqual(sorted(sms.sent), numbers(35));
});

test("a recipient is enqueued once for each campaign and channel, and null is left out", async (t) => {
  const queue = t.queue();
  const page = [1, "1", null, { a: 1, b: 2 }, { b: 2, a: 1 }, 1];
  const enqueued = async (options) => (await dispatchCampaign(queue, campaign(0, options))).enqueued;
  assert.equal(await enqueued({ page }), 2);
  assert.equal(await enqueued({ page, id: "other" }), 2);
  assert.equal(await enqueued({ page: [null], id: "empty" }), 0);
  for (const [channel, total] of [
    ["sms", 15],
    ["fax", 30],
  ])
    assert.equal((await dispatchCampaign(queue, campaign(15, { id: "both", channel }))).enqueued, total);
});

test("two dispatches of one campaign at once enqueue nobody twice", async (t) => {
  const queue = t.queue();
  const sms = recorder();
  notifyWorker(t, { sms });
  await Promise.all([queue, t.queue()].map((each) => dispatchCampaign(each, campaign(100))));
  assert.equal((await finished(queue)).enqueued, 100);
  assert.deepEqual(sorted(sms.sent), numbers(100));
});

/** A child process needs an address, so these tests stay on the standalone server. */
async function crash(t, role) {
  const child = spawnScript("test/support/campaign-crash.ts", [role, redisUrl, t.prefix]);
  t.defer(() => child.kill("SIGKILL"));
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  const [status, signal] = await once(child, "close");
  assert.equal(signal, "SIGKILL", `it ended with ${status}: ${errors}`);
}

test("a killed dispatch resumes at its last page, and repeats nobody whose job is gone", async (t) => {
  const connection = redisUrl;
  const queue = t.queue({ connection });
  const sms = recorder();
  notifyWorker(t, { sms }, { connection });
  await crash(t, "dispatch");
  assert.equal((await finished(queue)).sent, 30);
  const offsets = [];
  const page = (offset, limit) => offsets.push(offset) && numbers(50).slice(offset, offset + limit);
  await dispatchCampaign(queue, campaign(0, { page }));
  assert.deepEqual(offsets, [20, 30, 40, 50]);
  assert.equal((await finished(queue)).enqueued, 50);
  assert.deepEqual(sorted(sms.sent), numbers(50));
});

test("the counts stay exact when a worker is killed in the middle of a send", async (t) => {
  const connection = redisUrl;
  const queue = t.queue({ connection });
  await dispatchCampaign(queue, campaign(50));
  await crash(t, "send");
  const sms = recorder();
  notifyWorker(t, { sms }, { connection, lockDuration: 2000, maxStalledCount: 100 });
  assert.deepEqual(await finished(queue), { enqueued: 50, sent: 50, failed: 0, cancelled: 0, errors: {} });
  assert.ok(sms.sent.includes(25));
});

test("a dispatch outlasts an outage that is longer than the request timeout", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const queue = t.queue({ connection: proxy.url, requestTimeout: 200 }).on("error", () => {});
  let [adds, failures] = [0, 0];
  queue.use(async (jobs, next) => {
    if (++adds === 2) proxy.silence();
    return next(jobs).catch((error) => {
      failures++;
      proxy.resume();
      throw error;
    });
  });
  assert.equal((await dispatchCampaign(queue, campaign(30))).enqueued, 30);
  assert.ok(failures > 0);
});

test("an error from the source or a bad record ends the dispatch, which can be resumed", async (t) => {
  const queue = t.queue();
  const page = (offset, limit) =>
    offset < 10 ? endless(offset, limit) : Promise.reject(new Error("db down"));
  await assert.rejects(dispatchCampaign(queue, campaign(0, { page })), /db down/);
  const recipient = (n) => (n === 23 ? undefined : n);
  await assert.rejects(dispatchCampaign(queue, campaign(30, { recipient })), {
    code: "INVALID_DATA",
    message: /offset 23/,
  });
  await assert.rejects(dispatchCampaign(queue, campaign(30, { message: BigInt })), { code: "INVALID_DATA" });
  await assert.rejects(dispatchCampaign(queue, campaign(0, { page: () => ({ rows: [] }) })), {
    code: "INVALID_DATA",
  });
  assert.equal((await getCampaign(queue, "c")).enqueued, 20);
  assert.equal((await dispatchCampaign(queue, campaign(30))).enqueued, 30);
});

test("a recipient that is circular or nested over 100 deep is refused", async (t) => {
  const queue = t.queue();
  const nested = (depth) => numbers(depth).reduce((inner) => ({ inner }), 1);
  const circular = {};
  circular.self = circular;
  for (const recipient of [circular, nested(101), nested(20_000)])
    await assert.rejects(dispatchCampaign(queue, campaign(0, { page: [recipient], message: () => "hi" })), {
      code: "INVALID_DATA",
      message: /over 100 deep/,
    });
  assert.equal((await dispatchCampaign(queue, campaign(0, { page: [nested(100)] }))).enqueued, 1);
});

test("pages are read no faster than maxPagesPerSecond", async (t) => {
  const began = performance.now();
  await dispatchCampaign(t.queue(), campaign(40, { maxPagesPerSecond: 20 }));
  assert.ok(performance.now() - began >= 200);
});

test("each message is counted once, by its last outcome, after its job is removed", async (t) => {
  const queue = t.queue();
  const tries = counter();
  const send = (n) => {
    const attempt = tries(n);
    if (n < 2) throw new UnrecoverableError("no such number", { code: "GONE" });
    if (n < 5) throw new MoonqError("DOWN", "try later");
    if (n < 9 && attempt < 3) throw new Error("a passing fault");
  };
  const log = { warn: [], error: [] };
  const logger = { warn: (fields) => log.warn.push(fields), error: (fields) => log.error.push(fields) };
  const worker = notifyWorker(t, { sms: { send } }, { logger });
  await dispatchCampaign(
    queue,
    campaign(12, { jobOptions: { attempts: 3, backoff: 1, removeOnFail: true } }),
  );
  assert.deepEqual(await finished(queue), {
    enqueued: 12,
    sent: 7,
    failed: 5,
    cancelled: 0,
    errors: { GONE: 2, DOWN: 3 },
  });
  assert.deepEqual(Object.values(tries.counts), [1, 1, 3, 3, 3, 3, 3, 3, 3, 1, 1, 1]);
  assert.deepEqual((await queue.getJobs()).jobs, []);
  await worker.close();
  assert.deepEqual(log.error.map(({ code }) => code).sort(), ["DOWN", "DOWN", "DOWN", "GONE", "GONE"]);
  assert.equal(log.warn.length, 14);
});

test("a message for a channel that the worker lacks fails by name, and can be retried", async (t) => {
  const queue = t.queue();
  await dispatchCampaign(queue, campaign(1, { channel: "constructor", jobOptions: { attempts: 1 } }));
  const worker = notifyWorker(t, { sms: recorder() });
  assert.deepEqual((await finished(queue)).errors, { UNKNOWN_CHANNEL: 1 });
  await worker.close();
  await queue.retryAll();
  notifyWorker(t, { constructor: recorder() });
  assert.deepEqual(await finished(queue), { enqueued: 1, sent: 1, failed: 0, cancelled: 0, errors: {} });
});

test("a channel's limit holds across workers from their first job, and holds up no other channel", async (t) => {
  const queue = t.queue();
  await dispatchCampaign(queue, campaign(200, { pageSize: 100 }));
  await dispatchCampaign(queue, campaign(50, { id: "faxes", channel: "fax" }));
  const channels = { sms: recorder({ rateLimit: { max: 7, duration: "1h" } }), fax: recorder() };
  for (let i = 0; i < 3; i++) notifyWorker(t, channels);
  assert.equal((await finished(queue, "faxes")).sent, 50);
  await t.counts({ wait: 193, active: 0 });
  assert.equal(channels.sms.sent.length, 7);
});

test("runOnce and autorun: false keep to the limit too", async (t) => {
  const queue = t.queue();
  await dispatchCampaign(queue, campaign(10));
  const sms = recorder({ rateLimit: { max: 3, duration: "1h" } });
  const idle = notifyWorker(t, { sms: { ...sms, rateLimit: undefined } }, { autorun: false });
  assert.equal((await notifyWorker(t, { sms }).runOnce()).completed, 3);
  assert.equal((await idle.health()).status, "idle");
  await idle.run();
  assert.equal((await finished(queue)).sent, 10);
  await idle.close();
  await assert.rejects(idle.run(), { code: "CLOSED" });
});

test("a worker that starts during an outage reports it, and then works or closes", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  proxy.refuse();
  const queue = t.queue({ connection: redisUrl });
  await dispatchCampaign(queue, campaign(3));
  const options = { connection: proxy.url, requestTimeout: 300 };
  const [closed, worker] = [0, 1].map(() => notifyWorker(t, { sms: recorder() }, options));
  const errors = [collect(closed, "error"), collect(worker, "error")];
  await until(() => errors.every((list) => list.length > 0));
  assert.equal(errors[0][0][0].code, "REDIS_UNAVAILABLE");
  await closed.close();
  await proxy.accept();
  assert.equal((await finished(queue)).sent, 3);
});

test("Throttled holds its channel on every worker, uses no attempt, and spares the others", async (t) => {
  const queue = t.queue();
  const fax = recorder();
  let sends = 0;
  const send = () => {
    sends++;
    throw new Throttled("1h");
  };
  await dispatchCampaign(queue, campaign(20, { jobOptions: { attempts: 1 } }));
  await notifyWorker(t, { sms: { send }, fax }, { concurrency: 1 }).runOnce();
  notifyWorker(t, { sms: { send }, fax });
  await dispatchCampaign(queue, campaign(20, { id: "faxes", channel: "fax" }));
  await finished(queue, "faxes");
  assert.equal(sends, 1);
  assert.equal((await getCampaign(queue, "c")).failed, 0);
});

test("a logger that throws does not cost a throttled message its attempt", async (t) => {
  const queue = t.queue();
  const tries = counter();
  const send = (n) => {
    if (tries(n) === 1) throw new Throttled(1);
  };
  const broken = () => {
    throw new Error("the log is full");
  };
  await dispatchCampaign(queue, campaign(1, { jobOptions: { attempts: 1 } }));
  notifyWorker(t, { sms: { send } }, { logger: { warn: broken, error: broken } });
  assert.deepEqual(await finished(queue), { enqueued: 1, sent: 1, failed: 0, cancelled: 0, errors: {} });
});

test("a failure to store the limits reaches every error listener, whatever the others do", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  proxy.silence();
  const worker = notifyWorker(t, { sms: recorder() }, { connection: proxy.url, requestTimeout: 100 });
  const throwing = () => {
    throw new Error("the tracker is down");
  };
  worker.on("error", async () => throwing()).on("error", throwing);
  const errors = collect(worker, "error");
  const [error] = await until(() => errors[0]);
  assert.equal(error.code, "REDIS_UNAVAILABLE");
});

test("cancelling stops the dispatch and the sending, and counts the send that was under way", async (t) => {
  const queue = t.queue();
  const [sending, release] = [gate(), gate()];
  let sends = 0;
  const send = () => {
    sends++;
    sending.open();
    return release;
  };
  const dispatch = dispatchCampaign(queue, campaign(0, { page: endless }));
  const worker = notifyWorker(t, { sms: { send } }, { concurrency: 1 });
  await sending;
  assert.equal(await cancelCampaign(t.queue(), "c"), true);
  assert.equal((await dispatch).stopped, true);
  release.open();
  const { enqueued, sent, cancelled } = await finished(queue);
  await worker.close();
  assert.deepEqual([sends, sent, cancelled], [1, 1, enqueued - 1]);
  const again = await dispatchCampaign(queue, campaign(0, { page: () => assert.fail("it was read") }));
  assert.deepEqual([again.stopped, again.enqueued], [true, enqueued]);
});

test("cancelling ends a dispatch that waits for its source or its pace, and closes its cursor", async (t) => {
  const queue = t.queue();
  let closed = false;
  async function* rows() {
    try {
      yield* numbers(100);
    } finally {
      closed = true;
    }
  }
  const hanging = (offset, limit) => (offset === 0 ? endless(offset, limit) : new Promise(() => {}));
  for (const options of [
    { id: "a", page: hanging },
    { id: "b", page: rows(), maxPagesPerSecond: 0.001 },
  ]) {
    const paged = gate();
    const dispatch = dispatchCampaign(queue, campaign(0, { ...options, onProgress: paged.open }));
    await paged;
    await cancelCampaign(queue, options.id);
    assert.equal((await dispatch).stopped, true);
    assert.equal((await getCampaign(queue, options.id)).cancelled, 10);
  }
  await until(() => closed);
});

test("deleting frees a campaign's jobs and its id, and nothing else", async (t) => {
  const queue = t.queue();
  await dispatchCampaign(
    queue,
    campaign(450, { pageSize: 500, jobOptions: { attempts: 1, removeOnComplete: false } }),
  );
  const send = (n) => assert.ok(n % 2);
  await notifyWorker(t, { sms: { send } }).runOnce({ maxJobs: 20 });
  await dispatchCampaign(queue, campaign(2, { id: "other" }));
  assert.equal(await deleteCampaign(queue, "c"), true);
  assert.equal((await queue.getJobs()).jobs.length, 2);
  assert.equal(await getCampaign(queue, "c"), null);
  assert.deepEqual([await deleteCampaign(queue, "c"), await cancelCampaign(queue, "c")], [false, false]);
  assert.equal((await dispatchCampaign(queue, campaign(5))).enqueued, 5);
});

test("a campaign that is deleted during an add leaves no job behind", async (t) => {
  const queue = t.queue();
  queue.use(async (jobs, next) => {
    await deleteCampaign(queue, "c");
    return next(jobs);
  });
  assert.equal((await dispatchCampaign(queue, campaign(30))).stopped, true);
  assert.deepEqual((await queue.getJobs()).jobs, []);
});

test("the dispatch of a deleted campaign adds nothing to a new one of the same id", async (t) => {
  const queue = t.queue();
  const renewed = gate();
  const page = async (offset, limit) => {
    if (offset === 10) {
      await deleteCampaign(queue, "c");
      renewed.open(await dispatchCampaign(queue, campaign(5)));
    }
    return offset < 30 ? endless(offset, limit) : [];
  };
  const old = await dispatchCampaign(queue, campaign(0, { page, message: () => "a typo" }));
  assert.equal(old.stopped, true);
  await renewed;
  await dispatchCampaign(queue, campaign(30));
  const { jobs } = await queue.getJobs();
  assert.deepEqual(
    jobs.map((job) => job.data.message).sort(),
    numbers(30)
      .map((n) => `hello ${n}`)
      .sort(),
  );
});

test("bad options are refused by name, and leave no campaign", async (t) => {
  const queue = t.queue();
  const bad = [
    [{ id: "" }, /id/],
    [{ channel: recorder() }, /channel/],
    [{ page: "users" }, /page/],
    [{ recipient: "email" }, /recipient/],
    [{ pageSize: 0 }, /pageSize/],
    [{ pagesize: 5 }, /did you mean "pageSize"/],
    [{ maxPagesPerSecond: 0 }, /maxPagesPerSecond/],
    [{ jobOptions: { jobId: "x" } }, /jobId/],
    [{ jobOptions: { attempts: 0 } }, /attempts/],
  ];
  for (const [options, message] of bad)
    await assert.rejects(dispatchCampaign(queue, campaign(1, options)), { name: "MoonqError", message });
  assert.equal(await getCampaign(queue, "c"), null);
  await assert.rejects(getCampaign("q", "c"), { code: "INVALID_OPTION" });
  const badWorkers = [
    [{ channels: {} }, /channels/],
    [{ channels: { sms: {} } }, /channels\.sms/],
    [{ channels: { sms: recorder({ rateLimit: { max: 0, duration: 1 } }) } }, /rateLimit\.max/],
    [{ channels: { sms: recorder({ rateLimit: { max: 1 } }) } }, /rateLimit\.duration/],
    [{ channels: { sms: recorder() }, logger: true }, /logger/],
    [{ channels: { sms: recorder() }, concurency: 2 }, /did you mean "concurrency"/],
  ];
  for (const [options, message] of badWorkers)
    assert.throws(() => createNotifyWorker("q", { ...t.options, ...options }), {
      name: "MoonqError",
      message,
    });
});

const SECRET = "made-up_secret-of-the-bot";
const refusal = (code, description, parameters) => [
  code,
  { ok: false, error_code: code, description, parameters },
];

async function telegram(t, answer, options = {}) {
  const server = await httpServer(t, (request, response) =>
    answer(JSON.parse(request.body), request, response),
  );
  const channel = telegramChannel(`42:${SECRET}`, {
    baseUrl: `http://127.0.0.1:${server.port}/api/`,
    ...options,
  });
  return { channel, requests: server.requests };
}

test("Telegram: a dead chat fails at once, a passing fault is retried, and the token stays secret", async (t) => {
  const tries = counter();
  const { channel, requests } = await telegram(t, ({ chat_id: chat }, { url }, response) => {
    const first = tries(chat) === 1;
    if (chat === "@cut" && first) return void response.socket.destroy();
    if (chat === "@flaky" && first) return refusal(502, "Bad Gateway");
    const answers = {
      "@blocked": refusal(403, "Forbidden: bot was blocked by the user"),
      "@unknown": refusal(400, "Bad Request: chat not found"),
      "@markup": refusal(400, "Bad Request: can't parse entities"),
      "@muted": refusal(403, `Forbidden: not enough rights for ${url}`),
      "@proxy": [403, `<p>${url} is not allowed</p>`],
    };
    return answers[chat] ?? [200, { ok: true, result: {} }];
  });
  const chats = ["@cut", "@flaky", "@blocked", "@unknown", "@markup", "@muted", "@proxy", ""];
  const pairs = [
    [7, { text: "<b>é</b>", parse_mode: "HTML", chat_id: 8 }],
    ...chats.map((chat) => [chat, "hi"]),
  ];
  const { sent, errors } = await deliver(t, channel, pairs, [SECRET]);
  assert.equal(sent, 3);
  assert.deepEqual(errors, {
    RECIPIENT_GONE: 2,
    MESSAGE_REJECTED: 2,
    PROVIDER_UNAVAILABLE: 1,
    INVALID_RECIPIENT: 1,
  });
  assert.deepEqual(tries.counts, {
    7: 1,
    "@cut": 2,
    "@flaky": 2,
    "@blocked": 1,
    "@unknown": 1,
    "@markup": 1,
    "@muted": 1,
    "@proxy": 3,
  });
  assert.equal(requests[0].url, `/api/bot42:${SECRET}/sendMessage`);
  assert.deepEqual(JSON.parse(requests[0].body), { text: "<b>é</b>", parse_mode: "HTML", chat_id: 7 });
});

test("Telegram: after a 429 nothing is sent for as long as it says", async (t) => {
  const tries = counter();
  const { channel, requests } = await telegram(t, () =>
    tries("all") === 1
      ? refusal(429, "Too Many Requests: retry after 2", { retry_after: 2 })
      : [200, { ok: true }],
  );
  assert.equal(
    (
      await deliver(
        t,
        channel,
        numbers(3).map((n) => [n, "hi"]),
      )
    ).sent,
    3,
  );
  assert.equal(requests.length, 4);
  assert.ok(requests[1].at - requests[0].at >= 1990);
});

test("Telegram: a fault of the bot's or a wait holds the channel, and only a lost chat is gone", async (t) => {
  const cases = [
    [refusal(400, "Logged out"), "Throttled", "AUTH_FAILED"],
    [refusal(401, `Unauthorized: ${SECRET}`), "Throttled", "AUTH_FAILED"],
    [refusal(404, "Not Found"), "Throttled", "AUTH_FAILED"],
    [[503, "Down for maintenance", { "retry-after": "5" }], "Throttled", "PROVIDER_UNAVAILABLE"],
    [refusal(403, "Forbidden: user is deactivated"), "UnrecoverableError", "RECIPIENT_GONE"],
    [refusal(403, "Forbidden: bot was kicked from the group chat"), "UnrecoverableError", "RECIPIENT_GONE"],
    [
      refusal(403, "Forbidden: bot is not a member of the channel chat"),
      "UnrecoverableError",
      "MESSAGE_REJECTED",
    ],
    [
      refusal(400, 'Bad Request: Unsupported start tag "deactivated"'),
      "UnrecoverableError",
      "MESSAGE_REJECTED",
    ],
  ];
  const { channel } = await telegram(t, ({ chat_id: chat }) => cases[chat][0]);
  for (const [chat, [, name, code]] of cases.entries())
    await assert.rejects(channel.send(chat, "hi"), { name, code, message: new RegExp(`^(?!.*${SECRET})`) });
});

test("Telegram: a group that has become a supergroup is followed, once", async (t) => {
  const moved = (to) =>
    refusal(400, "Bad Request: group chat was upgraded to a supergroup chat", { migrate_to_chat_id: to });
  const answers = { "-1": moved(-1001234567890), "-2": moved(-2) };
  const { channel, requests } = await telegram(
    t,
    ({ chat_id: chat }) => answers[chat] ?? [200, { ok: true }],
  );
  const { sent, errors } = await deliver(t, channel, [
    [-1, "hi"],
    [-2, "hi"],
  ]);
  assert.deepEqual([sent, errors], [1, { MESSAGE_REJECTED: 1 }]);
  assert.deepEqual(
    requests.map(({ body }) => JSON.parse(body)),
    [-1, -1001234567890, -2, -2].map((chat) => ({ text: "hi", chat_id: chat })),
  );
});

test("Telegram: a silent server times out, and bad settings are refused without being shown", async (t) => {
  const { channel } = await telegram(t, () => {}, { timeout: 50 });
  assert.deepEqual((await deliver(t, channel, [[1, "hi"]], [SECRET])).errors, { PROVIDER_UNAVAILABLE: 1 });
  const baseUrl = "http://127.0.0.1:1";
  const bad = [
    [SECRET, baseUrl],
    [`42:${SECRET}\n`, baseUrl],
    [undefined, baseUrl],
    ["42:a", `http://u:${SECRET}@127.0.0.1:1`],
  ];
  for (const [token, baseUrl] of bad) {
    assert.throws(
      () => telegramChannel(token, { baseUrl }),
      (error) => error.code === "INVALID_OPTION" && !error.message.includes(SECRET),
    );
  }
});

test("a campaign that is cancelled and resumed, again and again, sends each message once and reports its end once", async (t) => {
  const [queue, reports, sms] = [t.queue(), t.queue({}, "reports"), recorder()];
  const options = campaign(400, { onComplete: { name: "report", queue: "reports" } });
  const stoppingAt = (count) => ({
    ...options,
    onProgress: ({ read }) => read === count && cancelCampaign(queue, "c"),
  });
  assert.equal((await dispatchCampaign(queue, stoppingAt(100))).stopped, true);
  const worker = notifyWorker(t, { sms });
  assert.equal((await resumeCampaign(queue, stoppingAt(300))).stopped, true);
  await worker.close();
  assert.equal((await resumeCampaign(queue, options)).enqueued, 400);
  await cancelCampaign(queue, "c");
  assert.deepEqual([await resumeCampaign(queue, "c"), await resumeCampaign(queue, "none")], [true, false]);
  assert.equal(await reports.countJobs(), 0);
  notifyWorker(t, { sms });
  await t.counts({ wait: 1 }, "reports");
  await resumeCampaign(queue, options);
  assert.deepEqual(sorted(sms.sent), numbers(400));
  assert.deepEqual(
    (await reports.getJobs()).jobs.map(({ name, data }) => [name, data]),
    [["report", { id: "c", enqueued: 400, sent: 400, failed: 0, cancelled: 0, errors: {} }]],
  );
});

test("a campaign with nobody in it reports its end, and a bad onComplete enqueues nothing", async (t) => {
  const queue = t.queue();
  await assert.rejects(
    dispatchCampaign(queue, campaign(5, { onComplete: { queue: "reports" } })),
    /onComplete.name must be/,
  );
  await dispatchCampaign(queue, campaign(0, { onComplete: { name: "report" } }));
  assert.deepEqual(
    (await queue.getJobs()).jobs.map(({ data }) => data.enqueued),
    [0],
  );
});

test("a dispatch waits for room in a queue that is smaller than its page", async (t) => {
  const [queue, sms] = [t.queue(), recorder()];
  await queue.setMaxSize(30);
  notifyWorker(t, { sms });
  await dispatchCampaign(queue, campaign(250, { pageSize: 100 }));
  await finished(queue);
  assert.deepEqual(sorted(sms.sent), numbers(250));
});
