import assert from "node:assert/strict";
import * as webPush from "web-push";
import { emailChannel, fcmChannel, webPushChannel } from "../../src/extras/notify/index.ts";
import { counter, deliver } from "../support/campaigns.ts";
import { test } from "../support/harness.ts";
import {
  decrypt,
  fcm,
  fcmError,
  keys,
  MAIL,
  pushService,
  SECRET,
  smtp,
  smtpError,
  vapidDetails,
} from "../support/notify-providers.ts";

test("email: a dead address fails at once, a passing fault is retried, and nobody else is mailed again", async (t) => {
  const tries = counter();
  const onRecipient = (name) => {
    if (tries(name) === 1 && name === "grey") return smtpError(451, "4.7.1 Greylisted, try again later");
    return {
      dead: smtpError(550, "5.1.1 No such user"),
      terse: smtpError(550, "No such user"),
      busy: smtpError(450, "4.2.1 Receiving mail too fast"),
    }[name];
  };
  const onMail = ({ to }) => (to[0].startsWith("spam") ? smtpError(554, "5.7.1 Looks like spam") : null);
  const { channel, mails } = await smtp(t, { onRecipient, onMail });
  const pairs = ["ok", "grey", "dead", "terse", "busy", "spam"].map((name) => [`${name}@example.test`, MAIL]);
  const { sent, errors } = await deliver(t, channel, pairs, [SECRET]);
  assert.equal(sent, 2);
  assert.deepEqual(errors, { RECIPIENT_GONE: 2, MESSAGE_REJECTED: 1, PROVIDER_UNAVAILABLE: 1 });
  assert.deepEqual(tries.counts, { ok: 1, grey: 2, dead: 1, terse: 1, busy: 3, spam: 1 });
  assert.deepEqual(
    mails.map(({ to }) => to),
    [["ok@example.test"], ["grey@example.test"]],
  );
  assert.match(mails[0].source, /^From: shop@example.test\r$/m);
  assert.match(mails[0].source, /^Subject: Hello\r$/m);
});

test("email: a server that is down is retried", async (t) => {
  const { channel, stop } = await smtp(t);
  await stop();
  await assert.rejects(channel.send("a@example.test", MAIL), {
    name: "MoonqError",
    code: "PROVIDER_UNAVAILABLE",
  });
});

test("email: a copy that the transport adds does not pass for the recipient's", async (t) => {
  const onRecipient = (name) => (name === "dead" ? smtpError(550, "No such user") : null);
  const { channel } = await smtp(t, { onRecipient, defaults: { bcc: "archive@example.test" } });
  await assert.rejects(channel.send("dead@example.test", MAIL), { code: "RECIPIENT_GONE" });
});

test("email: text from a record adds no header and no recipient", async (t) => {
  const { channel, mails } = await smtp(t);
  const extra = "\r\nBcc: other@example.test\nX-Added: 1\r\n\r\nmore";
  await channel.send("a@example.test", {
    subject: `Hello${extra}`,
    from: { name: `Shop${extra}`, address: "shop@example.test" },
    replyTo: `help@example.test${extra}`,
    headers: { "X-Name": `Ann${extra}` },
    attachments: [{ filename: `a.txt${extra}`, contentType: `text/plain${extra}`, content: "attached" }],
    text: "Body",
  });
  assert.deepEqual(mails[0].to, ["a@example.test"]);
  assert.doesNotMatch(mails[0].source, /^(Bcc|X-Added|more)/im);
  assert.match(mails[0].source, /^X-Name: Ann /m);

  for (const to of [
    `a@example.test${extra}`,
    "a@example.test\n",
    "a@example.test, b@example.test",
    ["a@example.test"],
    "",
  ])
    await assert.rejects(channel.send(to, MAIL), { code: "INVALID_RECIPIENT" });
  const bad = [
    { bcc: "other@example.test" },
    { headers: { Bcc: "other@example.test" } },
    { headers: { "X-A: 1\r\nX-Added": "1" } },
    { headers: { "X-A": { prepared: true, value: extra } } },
    { text: { path: import.meta.filename } },
    { attachments: [{ filename: "a", path: import.meta.filename }] },
  ];
  for (const fields of bad)
    await assert.rejects(channel.send("a@example.test", { ...MAIL, ...fields }), {
      name: "UnrecoverableError",
      code: "MESSAGE_REJECTED",
    });
  assert.equal(mails.length, 1);
});

test("Web Push: a dead subscription fails at once, a passing fault is retried, and the key stays secret", async (t) => {
  const tries = counter();
  const { channel, requests, subscription } = await pushService(t, ({ url, headers }, response) => {
    const path = url.slice(1);
    const first = tries(path) === 1;
    if (first && path === "cut") return void response.socket.destroy();
    return [Number(path) || (first && path === "flaky" ? 503 : 201), headers.authorization];
  });
  const message = { payload: { title: "é" }, TTL: 60, urgency: "high", topic: "news" };
  const pairs = [
    ...["ok", "cut", "flaky", "404", "410", "413", "403", "500"].map((path) => [subscription(path), message]),
    [{ ...subscription("short-key"), keys: { ...keys, p256dh: "abcd" } }, message],
    [{ endpoint: subscription("no-keys").endpoint }, message],
    [{ endpoint: "no URL", keys }, message],
    [subscription("bad-topic"), { ...message, topic: "a\r\nX-Added: 1" }],
  ];
  const { sent, errors } = await deliver(t, channel, pairs, [vapidDetails.privateKey, "vapid t="]);
  assert.equal(sent, 3);
  assert.deepEqual(errors, {
    RECIPIENT_GONE: 2,
    MESSAGE_REJECTED: 2,
    AUTH_FAILED: 1,
    PROVIDER_UNAVAILABLE: 1,
    INVALID_RECIPIENT: 3,
  });
  assert.deepEqual(tries.counts, { ok: 1, cut: 2, flaky: 2, 404: 1, 410: 1, 413: 1, 403: 3, 500: 3 });
  const { headers, body } = requests[0];
  assert.deepEqual([headers.ttl, headers.urgency, headers.topic], ["60", "high", "news"]);
  assert.match(headers.authorization, /^vapid t=/);
  assert.equal(decrypt(body), '{"title":"é"}');
});

test("Web Push: a 429 holds its push service for as long as it says, and no other", async (t) => {
  const tries = counter();
  const { channel, requests, subscription } = await pushService(t, () =>
    tries("all") === 1 ? [429, "", { "retry-after": "2" }] : [201],
  );
  const recipients = [subscription("a"), subscription("b"), subscription("other", "localhost")];
  assert.equal(
    (
      await deliver(
        t,
        channel,
        recipients.map((each) => [each, { payload: "hi" }]),
      )
    ).sent,
    3,
  );
  assert.deepEqual(requests.map(({ url }) => url).slice(0, 2), ["/a", "/other"]);
  assert.equal(requests.length, 4);
  assert.ok(requests[2].at - requests[0].at >= 1990);
});

test("Web Push: Retry-After may be a date, missing or absurd", async (t) => {
  const inAnHour = new Date(Date.now() + 3_600_000).toUTCString();
  const cases = [
    [inAnHour, 3_500_000, 3_600_000],
    [undefined, 60_000, 60_000],
    ["0", 1000, 1000],
    ["9".repeat(30), 86_400_000, 86_400_000],
  ];
  for (const [value, min, max] of cases) {
    const { channel, subscription } = await pushService(t, () => [
      429,
      "",
      value && { "retry-after": value },
    ]);
    await assert.rejects(
      channel.send(subscription("a"), { payload: "hi" }),
      ({ delay }) => delay >= min && delay <= max,
    );
  }
});

test("Web Push: an answer that breaks off does not hold a worker's slot for ever", async (t) => {
  const breakOff = (_request, response) =>
    void response.writeHead(201, { "content-length": 9 }).write("a", () => response.destroy());
  const { channel, subscription } = await pushService(t, breakOff, { timeout: 200 });
  await assert.rejects(channel.send(subscription("a"), { payload: "hi" }), { code: "PROVIDER_UNAVAILABLE" });
});

test("FCM: a dead token fails at once, a passing fault is retried, and the credential stays secret", async (t) => {
  const tries = counter();
  const { channel, requests } = await fcm(t, ({ token }, { headers }) => {
    if (tries(token) === 1 && token === "flaky") return fcmError(500, "INTERNAL", "INTERNAL");
    const answers = {
      dead: fcmError(404, "NOT_FOUND", "UNREGISTERED"),
      garbled: fcmError(
        400,
        "INVALID_ARGUMENT",
        "INVALID_ARGUMENT",
        "The registration token is not a valid FCM registration token",
      ),
      big: fcmError(400, "INVALID_ARGUMENT", "INVALID_ARGUMENT", "Message is too big"),
      foreign: fcmError(403, "PERMISSION_DENIED", "SENDER_ID_MISMATCH", "SenderId mismatch"),
      echo: [400, headers.authorization],
      down: [502, headers.authorization],
    };
    return answers[token] ?? [200, { name: "projects/demo-moonq/messages/1" }];
  });
  const message = { notification: { title: "Hello" }, data: { id: "1" } };
  const pairs = [
    ...["ok", "flaky", "dead", "garbled", "big", "foreign", "echo", "down", ""].map((token) => [
      token,
      message,
    ]),
    ["number", { data: { id: 1 } }],
    ["topic", { topic: "everyone" }],
  ];
  const { sent, errors } = await deliver(t, channel, pairs, [SECRET]);
  assert.equal(sent, 2);
  assert.deepEqual(errors, {
    RECIPIENT_GONE: 1,
    INVALID_RECIPIENT: 2,
    MESSAGE_REJECTED: 5,
    PROVIDER_UNAVAILABLE: 1,
  });
  assert.deepEqual(tries.counts, {
    ok: 1,
    flaky: 2,
    dead: 1,
    garbled: 1,
    big: 1,
    foreign: 1,
    echo: 1,
    down: 3,
  });
  assert.equal(requests[0].url, "/v1/projects/demo-moonq/messages:send");
  assert.deepEqual(JSON.parse(requests[0].body), { message: { ...message, token: "ok" } });
});

test("FCM: a 429 holds the channel for a minute, as firebase-admin 13 drops Retry-After", async (t) => {
  for (const answer of [fcmError(429, "RESOURCE_EXHAUSTED", "QUOTA_EXCEEDED"), [429, "Slow down"]]) {
    const { channel } = await fcm(t, () => answer);
    await assert.rejects(channel.send("token", {}), { name: "Throttled", delay: 60_000 });
  }
});

test("a wrong client is refused without being shown", async () => {
  for (const create of [emailChannel, webPushChannel, fcmChannel]) {
    assert.throws(
      () => create({ auth: { pass: SECRET } }),
      (error) => error.code === "INVALID_OPTION" && !error.message.includes(SECRET),
    );
  }
  assert.throws(() => webPushChannel({ sendNotification: webPush.sendNotification }), {
    code: "INVALID_OPTION",
    message: /no generateRequestDetails\(\)/,
  });
});
