// Mails 1,000 recipients through a local SMTP server, with a progress line.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import nodemailer from "nodemailer";
import { SMTPServer } from "smtp-server";
import {
  type Campaign,
  createNotifyWorker,
  deleteCampaign,
  dispatchCampaign,
  emailChannel,
  getCampaign,
} from "../src/extras/notify/index.ts";
import { Queue } from "../src/index.ts";
import { useRedis } from "../test/support/servers.ts";

const users = Array.from({ length: 1000 }, (_, id) => ({
  id,
  email: `${id % 100 === 99 ? "gone" : "user"}${id}@example.test`,
}));

// It stands in for your mail provider, and knows no address that starts with "gone".
let received = 0;
const smtp = new SMTPServer({
  disabledCommands: ["AUTH", "STARTTLS"],
  disableReverseLookup: true,
  onRcptTo: ({ address }, _session, done) =>
    done(address.startsWith("gone") ? Object.assign(new Error("No such user"), { responseCode: 550 }) : null),
  onData: (mail, _session, done) =>
    mail.resume().on("end", () => {
      received++;
      done();
    }),
});
await once(smtp.listen(0, "127.0.0.1"), "listening");
const { port } = smtp.server.address() as AddressInfo;
const transport = nodemailer.createTransport({ host: "127.0.0.1", port, pool: true, maxConnections: 25 });

const redis = await useRedis("REDIS_URL");
const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
const queue = new Queue("notify", options);
const email = emailChannel(transport, { from: "shop@example.test", rateLimit: { max: 500, duration: "1s" } });
const worker = createNotifyWorker("notify", { ...options, channels: { email }, concurrency: 25 });

await dispatchCampaign(queue, {
  id: "spring-sale",
  channel: "email",
  page: (offset, limit) => users.slice(offset, offset + limit),
  pageSize: 250,
  recipient: (user) => user.email,
  message: (user) => ({ subject: "Spring sale", text: `Your code is SPRING-${user.id}.` }),
});

let campaign: Campaign;
do {
  await sleep(250);
  campaign = (await getCampaign(queue, "spring-sale")) as Campaign;
  const line = `${campaign.sent} of ${campaign.enqueued} sent, ${campaign.failed} failed`;
  process.stdout.write(process.stdout.isTTY ? `\r${line}` : `${line}\n`);
} while (campaign.sent + campaign.failed < campaign.enqueued);
console.log("\nFailures:", campaign.errors);

await worker.close();
await deleteCampaign(queue, "spring-sale");
await queue.obliterate();
await queue.close();
transport.close();
smtp.close();
await redis.stop();

assert.deepEqual(campaign, {
  enqueued: 1000,
  sent: 990,
  failed: 10,
  cancelled: 0,
  errors: { RECIPIENT_GONE: 10 },
});
assert.equal(received, 990);
