import { createHash } from "node:crypto";
import { MoonqError } from "../../index.ts";
import type { Channel } from "./channel.ts";
import type { EmailMessage } from "./email.ts";
import type { FcmMessage } from "./fcm.ts";
import type { TelegramMessage } from "./telegram.ts";
import type { WebPushMessage, WebPushSubscription } from "./web-push.ts";

/** The channel that each name stands for, to the compiler. Add your own with `declare module "moonq/notify"`. */
export interface Channels {
  email: Channel<string, EmailMessage>;
  webPush: Channel<WebPushSubscription, WebPushMessage>;
  fcm: Channel<string, FcmMessage>;
  telegram: Channel<number | string, TelegramMessage>;
}

/** The data of a campaign's job, which is named for its channel. */
export interface Delivery {
  recipient: unknown;
  message: unknown;
}

/** Each channel is a group, so it has its own limit and takes turns with the others. */
export const groupOf = (channel: string): string => `channel:${channel}`;

/** Neither the order of an object's keys nor an id's being a number or a string makes another recipient. */
function canonical(value: unknown): unknown {
  if (typeof value === "number" || typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

const MAX_DEPTH = 100;

/** JSON.stringify cannot see a cycle through the copies that `canonical` makes, so depth is counted here. */
function canonicalJson(parts: unknown[]): string {
  const depths = new Map<unknown, number>();
  return JSON.stringify(parts, function (this: unknown, _key: string, given: unknown): unknown {
    const value = canonical(given);
    if (typeof value !== "object" || value === null) return value;
    const depth = (depths.get(this) ?? -1) + 1;
    if (depth > MAX_DEPTH)
      throw new MoonqError(
        "INVALID_DATA",
        `a recipient must not be circular or nested over ${MAX_DEPTH} deep`,
      );
    depths.set(value, depth);
    return value;
  });
}

/** It follows from the recipient, not the position, so rows that move between pages are still sent to once. */
export function deliveryId(reference: string, channel: string, recipient: unknown): string {
  const identity = canonicalJson([reference, channel, recipient]);
  return createHash("sha256").update(identity).digest().toString("base64url", 0, 15);
}
