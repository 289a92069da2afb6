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
import { httpServer } from "./campaigns.ts";

export const SECRET = "made-up-secret-of-the-sender";
export const smtpError = (responseCode, message) => Object.assign(new Error(message), { responseCode });

export async function smtp(
  t,
  {
    onConnect = () => null,
    onSender = () => null,
    onRecipient = () => null,
    onMail = () => null,
    pass = SECRET,
    defaults,
  } = {},
) {
  const mails = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    hideENHANCEDSTATUSCODES: true,
    closeTimeout: 100,
    onAuth: ({ password }, _session, done) =>
      password === SECRET ? done(null, { user: "shop" }) : done(smtpError(535, `${password} is wrong`)),
    onConnect: (_session, done) => done(onConnect()),
    onMailFrom: (_from, _session, done) => done(onSender()),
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

export const MAIL = { subject: "Hello", text: "Body" };

/** Whatever host a request names, it goes to this port on loopback, in plain HTTP and with no DNS look-up. */
function loopbackAgent(port) {
  const agent = new Agent();
  agent.createConnection = () => connect(port, "127.0.0.1");
  return agent;
}

const browser = createECDH("prime256v1");
const auth = randomBytes(16);
export const keys = { p256dh: browser.generateKeys("base64url"), auth: auth.toString("base64url") };
export const vapidDetails = { subject: "mailto:shop@example.test", ...webPush.generateVAPIDKeys() };

/** What a browser does with a message (RFC 8291). */
export function decrypt(body) {
  const [salt, senderKey] = [body.subarray(0, 16), body.subarray(21, 86)];
  const info = Buffer.concat([Buffer.from("WebPush: info\0"), browser.getPublicKey(), senderKey]);
  const secret = Buffer.from(hkdfSync("sha256", browser.computeSecret(senderKey), auth, info, 32));
  const derive = (name, size) =>
    Buffer.from(hkdfSync("sha256", secret, salt, `Content-Encoding: ${name}\0`, size));
  const decipher = createDecipheriv("aes-128-gcm", derive("aes128gcm", 16), derive("nonce", 12));
  return decipher.update(body.subarray(86, -16)).subarray(0, -1).toString();
}

export async function pushService(t, answer, options = {}) {
  const { port, requests } = await httpServer(t, answer);
  const channel = webPushChannel(webPush, { vapidDetails, agent: loopbackAgent(port), ...options });
  const subscription = (path, host = "127.0.0.1") => ({ endpoint: `https://${host}:${port}/${path}`, keys });
  return { channel, requests, subscription };
}

/** With a credential and a project given, firebase-admin looks up neither, and `send` uses only the agent. */
export async function fcm(t, answer) {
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

export function fcmError(code, status, errorCode, message = status) {
  const details = [{ "@type": "type.googleapis.com/google.firebase.fcm.v1.FcmError", errorCode }];
  return [code, { error: { code, status, message, details } }];
}
