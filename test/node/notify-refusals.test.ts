// Whose fault a provider's "no" is, and what becomes of the channel and the message.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import { Holds } from "../../src/extras/notify/holds.ts";
import { dispatchCampaign, fcmChannel, getCampaign } from "../../src/extras/notify/index.ts";
import { counter, finished, notifyWorker } from "../support/campaigns.ts";
import { test, until } from "../support/harness.ts";
import {
  fcm,
  fcmError,
  MAIL,
  pushService,
  smtp,
  smtpError,
  vapidDetails,
} from "../support/notify-providers.ts";

const EFFECTS = { Throttled: "hold", RetryLater: "wait", UnrecoverableError: "final", MoonqError: "retry" };
const outcomeOf = (sending) =>
  sending.then(
    () => "sent",
    ({ name, code }) => `${EFFECTS[name]} ${code}`,
  );
const answer = (line) => smtpError(Number(line.slice(0, 3)), line.slice(4));

const TO_RECIPIENT = {
  "final RECIPIENT_GONE": [
    "550 No such user",
    "550 5.1.1 <sender.spam@example.test>: Recipient address rejected: User unknown in relay recipient table",
    "550 5.1.1 The email account that you tried to reach does not exist. Please try double-checking it",
    "550 5.1.10 RESOLVER.ADR.RecipientNotFound",
    "550 5.2.1 The email account that you tried to reach is disabled",
    "552 Requested mail action aborted, mailbox not found",
  ],
  "hold SENDER_REFUSED": [
    "550 relay not permitted",
    "554 5.7.1 Relay access denied",
    "454 4.7.1 Relay access denied",
    "553 sorry, that domain isn't in my list of allowed rcpthosts",
    "550 Sender verify failed",
    "550 Verification failed for <shop@example.test> No such user here Sender verify failed",
    "550 5.1.1 <shop@example.test>: Sender address rejected: User unknown in virtual mailbox table",
    "553 5.1.8 Domain does not exist",
    "550 Client host [192.0.2.1] blocked using a list",
    "550 SMTP authentication is required",
    "550 Rejected for policy reasons",
  ],
  "hold RATE_LIMITED": [
    "550 5.4.5 Daily user sending quota exceeded",
    "550 Hourly limit reached",
    "454 Throttling failure: Maximum sending rate exceeded",
  ],
  "hold PROVIDER_UNAVAILABLE": ["550 Service refused, please try again later", "421 4.3.2 Shutting down"],
  "hold AUTH_FAILED": ["530 5.7.0 Authentication required"],
  "hold MESSAGE_REJECTED": [
    "550 Requested action not taken: mailbox unavailable",
    "550 5.4.1 Recipient address rejected: Access denied",
    "550 Zugriff verweigert",
  ],
  "retry PROVIDER_UNAVAILABLE": [
    "550 5.2.1 The user you are trying to contact is receiving mail at a rate that prevents delivery",
    "450 4.1.1 User unknown",
    "452 4.2.2 Over quota",
  ],
  "final MESSAGE_REJECTED": ["552 5.2.2 Over quota", "550 Mailbox is full", "550 5.1.2 Domain not found"],
  "final INVALID_RECIPIENT": ["501 5.1.3 Bad recipient address syntax"],
};
const TO_SENDER = {
  "hold SENDER_REFUSED": ["550 5.1.1 No such user"],
  "hold RATE_LIMITED": ["550 5.4.5 Daily user sending limit exceeded"],
  "final MESSAGE_REJECTED": ["552 5.3.4 Message size exceeds fixed limit"],
};
const TO_CONTENT = {
  "hold SENDER_REFUSED": ["554 Message rejected: Email address is not verified", "550 5.7.26 DMARC failed"],
  "hold RATE_LIMITED": ["550 5.4.5 Daily user sending quota exceeded"],
  "final MESSAGE_REJECTED": ["554 5.7.1 Looks like spam", "550 No such user"],
};
const TO_CONNECTION = {
  "hold SENDER_REFUSED": ["554 Your address is listed"],
  "hold PROVIDER_UNAVAILABLE": ["421 Too busy"],
};

test("email: only an unknown mailbox is gone, and a fault or a limit of ours holds the channel", async (t) => {
  const stages = {
    onRecipient: TO_RECIPIENT,
    onSender: TO_SENDER,
    onMail: TO_CONTENT,
    onConnect: TO_CONNECTION,
  };
  const check = async (stage, line, expected) => {
    const { channel } = await smtp(t, { [stage]: () => answer(line) });
    assert.equal(await outcomeOf(channel.send("a@example.test", MAIL)), expected, `${stage}: ${line}`);
  };
  const checks = Object.entries(stages).flatMap(([stage, table]) =>
    Object.entries(table).flatMap(([expected, lines]) => lines.map((line) => check(stage, line, expected))),
  );
  for (const { reason } of await Promise.allSettled(checks)) assert.ifError(reason);
});

/** Mails `names`, one at a time, with two attempts each. */
async function mail(t, channel, names) {
  const queue = t.queue();
  await dispatchCampaign(queue, {
    id: "c",
    channel: "email",
    page: names,
    recipient: (name) => `${name}@example.test`,
    message: () => MAIL,
    jobOptions: { attempts: 2, backoff: 1 },
  });
  const warnings = [];
  const logger = { warn: (fields) => warnings.push(fields), error() {} };
  const start = () => notifyWorker(t, { email: channel }, { concurrency: 1, logger });
  return { queue, warnings, start };
}

const putOff = (queue) => until(async () => (await queue.getJobs()).jobs.find((job) => job.progress.refused));

test("while the relay refuses everyone the channel is held, and afterwards every mail goes out", async (t) => {
  const tried = [];
  const onRecipient = () => (tried.push(Date.now()) === 1 ? answer("550 relay not permitted") : null);
  const { channel } = await smtp(t, { onRecipient });
  const { queue, start } = await mail(t, channel, ["a", "b", "c"]);
  start();
  assert.deepEqual(await finished(queue), { enqueued: 3, sent: 3, failed: 0, cancelled: 0, errors: {} });
  assert.ok(tried[1] - tried[0] >= 990);
});

test("a recipient who alone is refused lets the others pass, holds the channel once, and is not gone", async (t) => {
  const tries = counter();
  const refusals = { policy: answer("550 5.7.1 Relaying denied"), unclear: answer("550 No") };
  const { channel } = await smtp(t, { onRecipient: (name) => tries(name) && refusals[name] });
  const { queue, warnings, start } = await mail(t, channel, ["policy", "a", "unclear", "b"]);
  start();
  const { sent, errors } = await finished(queue);
  assert.deepEqual([sent, errors], [2, { SENDER_REFUSED: 1, MESSAGE_REJECTED: 1 }]);
  assert.deepEqual(tries.counts, { policy: 3, a: 1, unclear: 2, b: 1 });
  assert.equal(warnings.filter(({ delay }) => delay).length, 2);
});

test("a refused login uses no attempt, says why without the password, and fails after three days", async (t) => {
  const { channel } = await smtp(t, { pass: "a-wrong-password" });
  const { queue, warnings, start } = await mail(t, channel, ["a"]);
  await start().runOnce({ maxJobs: 1 });
  const job = await putOff(queue);
  const { refused } = job.progress;
  assert.deepEqual([job.attemptsMade, refused.code, warnings[0].code], [0, "AUTH_FAILED", "AUTH_FAILED"]);
  assert.doesNotMatch(inspect([refused, warnings]), /a-wrong-password/);

  await job.updateProgress({ refused: { ...refused, since: refused.since - 3 * 86_400_000 } });
  start();
  assert.deepEqual((await finished(queue)).errors, { AUTH_FAILED: 1 });

  await queue.retryAll();
  assert.equal((await putOff(queue)).progress.refused.times, 1);
  assert.equal((await getCampaign(queue, "c")).failed, 0);
});

test("holds double up to five minutes, count sends that ran together once, and start anew after a send", async () => {
  const holds = new Holds();
  const seconds = [];
  for (let now = 0; seconds.length < 11; now += seconds.at(-1) * 1000) {
    seconds.push(holds.begin(now) / 1000);
    assert.equal(holds.begin(now) / 1000, seconds.at(-1));
  }
  assert.deepEqual(seconds, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
  holds.sent(1e6);
  assert.equal(holds.begin(1e6), 1000);
});

test("a quota is never taken for one message's fault, though other mail goes out", async () => {
  const holds = new Holds();
  holds.sent(5);
  const refused = { since: 1, times: 9 };
  assert.equal(holds.isWorthWaiting({ code: "RATE_LIMITED" }, refused, 10), true);
  assert.equal(holds.isWorthWaiting({ code: "SENDER_REFUSED", mayBeOneMessage: true }, refused, 10), false);
});

test("Web Push: a 406, or a 503 with Retry-After, holds its push service", async (t) => {
  const cases = [
    [[406, "", { "retry-after": "900" }], "RATE_LIMITED", 900_000],
    [[406], "RATE_LIMITED", 60_000],
    [[503, "", { "retry-after": "120" }], "PROVIDER_UNAVAILABLE", 120_000],
  ];
  for (const [reply, code, delay] of cases) {
    const { channel, requests, subscription } = await pushService(t, () => reply);
    await assert.rejects(channel.send(subscription("a"), { payload: "hi" }), {
      name: "RetryLater",
      code,
      delay,
    });
    await assert.rejects(channel.send(subscription("b"), { payload: "hi" }), { name: "RetryLater" });
    assert.equal(requests.length, 1);
  }
});

test("Web Push: VAPID details that cannot be used hold the channel", async (t) => {
  for (const flaw of [{ privateKey: "abcd" }, { subject: 5 }]) {
    const options = { vapidDetails: { ...vapidDetails, ...flaw } };
    const { channel, subscription } = await pushService(t, () => [201], options);
    assert.equal(await outcomeOf(channel.send(subscription("a"), { payload: "hi" })), "hold AUTH_FAILED");
  }
});

test("FCM: another project's token is final, and a permission or a key that we lack holds the channel", async (t) => {
  const denied = "Permission 'cloudmessaging.messages.create' denied on resource";
  const cases = [
    [fcmError(403, "PERMISSION_DENIED", "SENDER_ID_MISMATCH", "SenderId mismatch"), "final MESSAGE_REJECTED"],
    [[403, { error: { code: 403, status: "PERMISSION_DENIED", message: denied } }], "hold AUTH_FAILED"],
    [fcmError(401, "UNAUTHENTICATED", "THIRD_PARTY_AUTH_ERROR"), "hold AUTH_FAILED"],
    [[401, "Unauthorized"], "hold AUTH_FAILED"],
  ];
  const { channel } = await fcm(t, ({ token }) => cases[token][0]);
  for (const [i, [, expected]] of cases.entries())
    assert.equal(await outcomeOf(channel.send(String(i), {})), expected);
});

test("FCM: an installation id is the message's only target, and firebase-admin 13 sends it nowhere", async (t) => {
  const messages = [];
  const gone = { code: "messaging/installation-id-not-registered" };
  const send = async (message) => (message.fid === "dead" ? Promise.reject(gone) : messages.push(message));
  const channel = fcmChannel({ send });
  await channel.send({ fid: "abc" }, { data: { a: "1" }, token: "other" });
  assert.deepEqual(messages, [{ data: { a: "1" }, fid: "abc" }]);
  assert.equal(await outcomeOf(channel.send({ fid: "dead" }, {})), "final RECIPIENT_GONE");
  assert.equal(await outcomeOf(channel.send({ fid: "" }, {})), "final INVALID_RECIPIENT");

  const older = await fcm(t, () => [200, { name: "sent" }]);
  for (const message of [{}, { topic: "everyone" }, { token: "other" }])
    assert.equal(await outcomeOf(older.channel.send({ fid: "abc" }, message)), "final MESSAGE_REJECTED");
  assert.equal(older.requests.length, 0);
});
