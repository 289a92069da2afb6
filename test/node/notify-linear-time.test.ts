// At this size a linear pass takes milliseconds, and a quadratic one half a minute.
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import fc from "fast-check";
import { retryAfter } from "../../src/extras/notify/channel.ts";
import { deliveryId } from "../../src/extras/notify/delivery.ts";
import { emailChannel, fcmChannel, telegramChannel, webPushChannel } from "../../src/extras/notify/index.ts";

const SIZE = 250_000;
const CPU_SECONDS = 5;
const FRAGMENTS = [
  ...["a", "1", "1.", " ", "\r\n", "\0", "/", "\\", '"', "@", "a@", ".", "-", ":", "<", "(", "é", "\ud83d"],
  ...["5.1.", "relay ", "daily ", "user is ", "no such ", "sender", "chat ", "resent-", "://"],
];
const OPENINGS = ["", "550 ", "550 5.", "a@", "42:"];

const MAIL = { subject: "Hello" };
const failing = (error) => () => Promise.reject(error);
const mailer = emailChannel({ sendMail: async () => ({}) });
const subscription = { endpoint: "https://127.0.0.1/a" };
const pusher = (sendNotification, generateRequestDetails = () => {}) =>
  webPushChannel({ sendNotification, generateRequestDetails });

/** Clients are stand-ins here, so that only moonq's own work is timed. */
const INPUTS = {
  "an address": (text) => mailer.send(text, MAIL),
  "a mail's lines": (text) => mailer.send("a@example.test", { subject: text, from: text }),
  "a header's name": (text) => mailer.send("a@example.test", { ...MAIL, headers: { [text]: "1" } }),
  "an SMTP reply": (response) => {
    const sendMail = failing({ code: "EENVELOPE", command: "RCPT TO", responseCode: 550, response });
    return emailChannel({ sendMail }).send("a@example.test", MAIL);
  },
  "FCM's words": (message) =>
    Promise.allSettled(
      ["messaging/invalid-argument", "messaging/mismatched-credential"].map((code) =>
        fcmChannel({ send: failing({ code, message }) }).send("token", {}),
      ),
    ),
  "an endpoint": (text) => pusher(async () => {}).send({ endpoint: `https://${text}` }, { payload: "" }),
  "web-push's words": (text) =>
    pusher(failing({}), () => assert.fail(text)).send(subscription, { payload: "" }),
  "Retry-After": retryAfter,
  "a bot's token": (text) => telegramChannel(text, { baseUrl: "http://127.0.0.1:1" }),
  "a base URL": (text) => telegramChannel("42:a", { baseUrl: `http://127.0.0.1:1/${text}` }),
  "Telegram's words": (description, t) => {
    t.mock.method(globalThis, "fetch", async () =>
      Response.json({ ok: false, description }, { status: 400 }),
    );
    return telegramChannel("42:aab", { baseUrl: "http://127.0.0.1:1" }).send(1, "hi");
  },
  "a recipient": (text) => deliveryId("c", "sms", { [text]: text }),
};

const hostile = (opening, fragment) => `${opening}${fragment.repeat(Math.ceil(SIZE / fragment.length))}!,`;
const fragments = fc.array(fc.constantFrom(...FRAGMENTS), { minLength: 1, maxLength: 3 });

for (const [name, take] of Object.entries(INPUTS)) {
  test(`${name} is read in linear time`, async (t) => {
    const isQuick = async (opening, parts) => {
      const text = hostile(opening, parts.join(""));
      const before = process.cpuUsage();
      await (async () => take(text, t))().catch((error) => assert.ok(!(error instanceof RangeError), error));
      t.mock.reset();
      assert.ok(process.cpuUsage(before).user < CPU_SECONDS * 1e6);
    };
    const examples = FRAGMENTS.map((fragment) => ["", [fragment]]);
    const settings = { seed: 15, examples, numRuns: examples.length + 12, endOnFailure: true };
    await fc.assert(fc.asyncProperty(fc.constantFrom(...OPENINGS), fragments, isQuick), settings);
  });
}

test("an address of over 254 characters is refused", async () => {
  const address = (length) => "@example.test".padStart(length, "a");
  await mailer.send(address(254), MAIL);
  await assert.rejects(mailer.send(address(255), MAIL), { code: "INVALID_RECIPIENT", message: /254/ });
});
