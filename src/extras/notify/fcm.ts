import { checkOptionNames } from "../../index.ts";
import { type Channel, type ChannelOptions, checkClient, failure, retryAfter } from "./channel.ts";
import { holdChannel } from "./refusal.ts";

/**
 * A registration token, or a Firebase installation id. The latter needs firebase-admin 14, and on 13 fails as
 * MESSAGE_REJECTED.
 */
export type FcmRecipient = string | { fid: string };

/** firebase-admin's `Message`, without its target. */
export interface FcmMessage {
  notification?: { title?: string; body?: string; imageUrl?: string };
  data?: Record<string, string>;
  android?: object;
  apns?: object;
  webpush?: object;
  fcmOptions?: { analyticsLabel?: string };
}

interface FirebaseError {
  code?: string;
  message?: string;
  /** From firebase-admin 14 on. */
  httpResponse?: { headers?: Record<string, unknown> };
}

function toFailure({ code = "no code", message = "", httpResponse }: FirebaseError): Error {
  const reason = `FCM failed with ${code}`;
  const askedWait = httpResponse?.headers?.["retry-after"];
  // A 429 from a gateway has no FCM error in it, and its status shows only in the text.
  if (code === "messaging/message-rate-exceeded" || message.endsWith("Status code: 429."))
    return holdChannel({ code: "RATE_LIMITED", reason }, retryAfter(askedWait));
  // Only FCM's own words are kept. A raw response could repeat the request's headers.
  const [words = ""] = message.split(" Raw server response", 1);
  switch (code) {
    case "messaging/registration-token-not-registered":
    case "messaging/installation-id-not-registered":
      return failure("RECIPIENT_GONE", reason);
    case "messaging/invalid-registration-token":
      return failure("INVALID_RECIPIENT", reason);
    case "messaging/invalid-argument":
    case "messaging/invalid-payload":
    case "messaging/payload-size-limit-exceeded": {
      const isBadToken = words.includes("not a valid FCM registration token");
      return failure(isBadToken ? "INVALID_RECIPIENT" : "MESSAGE_REJECTED", `${reason}: ${words}`);
    }
    // firebase-admin gives this one code to another project's token and to a permission that we lack.
    case "messaging/mismatched-credential":
      if (/sender.?id.mismatch/i.test(words))
        return failure("MESSAGE_REJECTED", `${reason}: SENDER_ID_MISMATCH`);
      return holdChannel({ code: "AUTH_FAILED", reason, mayBeOneMessage: true });
    // A bad APNs key leaves Android working.
    case "messaging/third-party-auth-error":
      return holdChannel({ code: "AUTH_FAILED", reason, mayBeOneMessage: true });
    case "messaging/authentication-error":
    case "app/invalid-credential":
      return holdChannel({ code: "AUTH_FAILED", reason });
    default:
      if (askedWait === undefined) return failure("PROVIDER_UNAVAILABLE", reason);
      return holdChannel({ code: "PROVIDER_UNAVAILABLE", reason }, retryAfter(askedWait));
  }
}

const isId = (value: unknown): value is string => typeof value === "string" && value !== "";

function toTarget(recipient: FcmRecipient): object {
  if (isId(recipient)) return { token: recipient };
  const { fid } = Object(recipient) as { fid?: unknown };
  if (isId(fid)) return { fid };
  throw failure("INVALID_RECIPIENT", "the recipient must be a registration token or { fid }");
}

/** firebase-admin 13 does not take `fid` for a target, and would send to a target in the message instead. */
function toContent(message: FcmMessage): object {
  if (typeof message !== "object" || message === null)
    throw failure("MESSAGE_REJECTED", "the message must be an object");
  const { token: _token, fid: _fid, topic, condition, ...content } = message as Record<string, unknown>;
  if (topic || condition) throw failure("MESSAGE_REJECTED", "the message cannot have a topic or a condition");
  return content;
}

/** Firebase Cloud Messaging through firebase-admin's `getMessaging()`. A recipient is a token or `{ fid }`. */
export function fcmChannel(
  messaging: { send(message: { token: string }): Promise<unknown> },
  options: ChannelOptions = {},
): Channel<FcmRecipient, FcmMessage> {
  checkClient(messaging, "send", "fcmChannel takes firebase-admin's messaging");
  checkOptionNames(options, ["rateLimit"], "FCM options");
  return {
    rateLimit: options.rateLimit,
    async send(recipient, message) {
      const target = toTarget(recipient);
      const content = toContent(message);
      try {
        // The client's type names only `token`, so that firebase-admin 13 fits it.
        await messaging.send({ ...content, ...target } as { token: string });
      } catch (error) {
        throw toFailure(Object(error));
      }
    },
  };
}
