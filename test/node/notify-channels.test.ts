// The real clients against servers on loopback. Node only: it is Node's https.Agent that keeps them there.
import assert from "node:assert/strict";
import { createDecipheriv, createECDH, hkdfSync, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { Agent } from "node:https";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { deleteApp, initializeApp } from "firebase-admin/app";
import { getMessaging } from "firebase-admin/messaging";
import nodemailer from "nodemailer";
import { SMTPServer } from "smtp-server";
import * as webPush from "web-push";
import { emailChannel, fcmChannel, webPushChannel } from "../../src/extras/notify/index.ts";
import { counter, deliver, httpServer } from "../support/campaigns.ts";
import { test } from "../support/harness.ts";

const SECRET = "made-up-secret-of-the-sender";
const smtpError = (responseCode, message) => Object.assign(new Error(message), { responseCode });

async function smtp(t, { onRecipient = () => null, onMail = () => null, pass = SECRET, defaults } = {}) {
  const mails = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    hideENHANCEDSTATUSCODES: true,
    closeTimeout: 100,
    onAuth: ({ password }, _session, done) =>
      password === SECRET ? done(null, { user: "shop" }) : done(smtpError(535, `${password} is wrong`)),
    onRcptTo: ({ address }, _session, done) => done(onRecipient(address.split("@")[0])),
    async onData(stream, { envelope }, done) {
      const mail = { to: envelope.rcptTo.map(({ address }) => address), source: await text(stream) };
      const error = onMail(mail);
      if (!error) mails.push(mail);
      done(error);
    },
  }).on("error", () => {});
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.server.address();
  const transport = nodemailer.createTransport(
    { host: "127.0.0.1", port, pool: true, auth: { user: "shop", pass } },
    defaults,
  );
  const stop = () => new Promise((resolve) => server.close(resolve));
  t.defer(stop);
  t.defer(() => transport.close());
  return { mails, stop, channel: emailChannel(transport, { from: "shop@example.test" }) };
}

const MAIL = { subject: "Hello", text: "Body" };

test("email: a dead address fails at once, a passing fault is retried, and nobody else is mailed again", async (t) => {
  const tries = counter();
  const onRecipient = (name) => {
    if (tries(name) === 1 && name === "grey") return smtpError(451, "4.7.1 Try again later");
    return {
      dead: smtpError(550, "5.1.1 No such user"),
      terse: smtpError(550, "No such user"),
      policy: smtpError(550, "5.7.1 Relaying denied"),
      busy: smtpError(450, "4.2.1 Receiving mail too fast"),
    }[name];
  };
  const onMail = ({ to }) => (to[0].startsWith("spam") ? smtpError(554, "5.7.1 Looks like spam") : null);
  const { channel, mails } = await smtp(t, { onRecipient, onMail });
  const pairs = ["ok", "grey", "dead", "terse", "policy", "busy", "spam"].map((name) => [
    `${name}@example.test`,
    MAIL,
  ]);
  const { sent, errors } = await deliver(t, channel, pairs, [SECRET]);
  assert.equal(sent, 2);
  assert.deepEqual(errors, { RECIPIENT_GONE: 2, MESSAGE_REJECTED: 2, PROVIDER_UNAVAILABLE: 1 });
  assert.deepEqual(tries.counts, { ok: 1, grey: 2, dead: 1, terse: 1, policy: 1, busy: 3, spam: 1 });
  assert.deepEqual(
    mails.map(({ to }) => to),
    [["ok@example.test"], ["grey@example.test"]],
  );
  assert.match(mails[0].source, /^From: shop@example.test\r$/m);
  assert.match(mails[0].source, /^Subject: Hello\r$/m);
});

test("email: a refused login and a server that is down are retried, and show no password", async (t) => {
  const { channel, stop } = await smtp(t, { pass: "a-wrong-password" });
  const { errors } = await deliver(t, channel, [["a@example.test", MAIL]], ["a-wrong-password"]);
  assert.deepEqual(errors, { AUTH_FAILED: 1 });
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

/** Whatever host a request names, it goes to this port on loopback, in plain HTTP and with no DNS look-up. */
function loopbackAgent(port) {
  const agent = new Agent();
  agent.createConnection = () => connect(port, "127.0.0.1");
  return agent;
}

const browser = createECDH("prime256v1");
const auth = randomBytes(16);
const keys = { p256dh: browser.generateKeys("base64url"), auth: auth.toString("base64url") };
const vapidDetails = { subject: "mailto:shop@example.test", ...webPush.generateVAPIDKeys() };

/** What a browser does with a message (RFC 8291). */
function decrypt(body) {
  const [salt, senderKey] = [body.subarray(0, 16), body.subarray(21, 86)];
  const info = Buffer.concat([Buffer.from("WebPush: info\0"), browser.getPublicKey(), senderKey]);
  const secret = Buffer.from(hkdfSync("sha256", browser.computeSecret(senderKey), auth, info, 32));
  const derive = (name, size) =>
    Buffer.from(hkdfSync("sha256", secret, salt, `Content-Encoding: ${name}\0`, size));
  const decipher = createDecipheriv("aes-128-gcm", derive("aes128gcm", 16), derive("nonce", 12));
  return decipher.update(body.subarray(86, -16)).subarray(0, -1).toString();
}

async function pushService(t, answer, options = {}) {
  const { port, requests } = await httpServer(t, answer);
  const channel = webPushChannel(webPush, { vapidDetails, agent: loopbackAgent(port), ...options });
  const subscription = (path, host = "127.0.0.1") => ({ endpoint: `https://${host}:${port}/${path}`, keys });
  return { channel, requests, subscription };
}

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

/** With a credential and a project given, firebase-admin looks up neither, and `send` uses only the agent. */
async function fcm(t, answer) {
  const { port, requests } = await httpServer(t, (request) =>
    answer(JSON.parse(request.body).message, request),
  );
  const httpAgent = loopbackAgent(port);
  const credential = { getAccessToken: async () => ({ access_token: SECRET, expires_in: 3600 }) };
  const app = initializeApp({ projectId: "demo-moonq", credential, httpAgent }, randomUUID());
  t.defer(() => deleteApp(app));
  assert.equal(app.options.httpAgent, httpAgent);
  return { channel: fcmChannel(getMessaging(app)), requests };
}

function fcmError(code, status, errorCode, message = status) {
  const details = [{ "@type": "type.googleapis.com/google.firebase.fcm.v1.FcmError", errorCode }];
  return [code, { error: { code, status, message, details } }];
}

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
      foreign: fcmError(403, "PERMISSION_DENIED", "SENDER_ID_MISMATCH"),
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
    MESSAGE_REJECTED: 4,
    AUTH_FAILED: 1,
    PROVIDER_UNAVAILABLE: 1,
  });
  assert.deepEqual(tries.counts, {
    ok: 1,
    flaky: 2,
    dead: 1,
    garbled: 1,
    big: 1,
    foreign: 3,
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
