// Never run: test/node/notify-types.test.ts compiles it.

import { getMessaging } from "firebase-admin/messaging";
import nodemailer from "nodemailer";
import { createClient } from "redis";
import * as webPush from "web-push";
import type { Channels } from "../../../src/extras/notify/index.ts";
import {
  type Channel,
  createNotifyWorker,
  dispatchCampaign,
  emailChannel,
  fcmChannel,
  telegramChannel,
  webPushChannel,
} from "../../../src/extras/notify/index.ts";
import { Queue } from "../../../src/index.ts";
import { fromNodeRedis } from "../../../src/redis/node-redis.ts";

declare module "../../../src/extras/notify/index.ts" {
  interface Channels {
    sms: Channel<string, { text: string }>;
  }
}

const connection = fromNodeRedis(createClient());
const queue = new Queue<{ a: 1 }, number, "x">("q", { connection });
const base = { id: "c", page: async () => [{ email: "a", chat: 1, other: null as unknown }] };

dispatchCampaign(queue, {
  ...base,
  channel: "email",
  recipient: (user) => user.email,
  message: () => ({ subject: "a" }),
});
dispatchCampaign(queue, {
  ...base,
  channel: "telegram",
  recipient: (user) => user.chat,
  message: async () => ({ text: "a", parse_mode: "HTML" }),
});
dispatchCampaign(queue, {
  ...base,
  channel: "undeclared",
  recipient: (user) => user.other,
  message: () => 1,
});
dispatchCampaign(queue, {
  ...base,
  channel: "email",
  // @ts-expect-error An address is a string.
  recipient: (user) => user.chat,
  // @ts-expect-error A mail has a subject.
  message: () => ({ text: "a" }),
});
dispatchCampaign(queue, {
  ...base,
  channel: "sms",
  // @ts-expect-error The record has no such field.
  recipient: (user) => user.phone,
  // @ts-expect-error A declared channel's message is checked too.
  message: () => ({ body: "a" }),
});

dispatchCampaign(queue, {
  ...base,
  channel: "fcm",
  recipient: (user) => (user.chat ? { fid: user.email } : user.email),
  message: () => ({ data: { a: "1" } }),
});

createNotifyWorker("q", {
  connection,
  logger: console,
  channels: {
    email: emailChannel(nodemailer.createTransport({ pool: true })),
    webPush: webPushChannel(webPush),
    fcm: fcmChannel(getMessaging()),
    fax: { send: async (number: string, message: { pages: number }) => number + message.pages },
  },
});
// @ts-expect-error The name stands for another kind of channel.
createNotifyWorker("q", { connection, channels: { email: telegramChannel("1:a") } });

export const ownFcm: Partial<Channels> = { fcm: { send: (token) => token.slice(0, 4) } };
