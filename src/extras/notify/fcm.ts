import { checkOptionNames } from "../../index.ts";
import {
  type Channel,
  type ChannelOptions,
  checkClient,
  type FailureCode,
  failure,
  retryAfter,
  Throttled,
} from "./channel.ts";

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

const CODES = new Map<string, FailureCode>([
  ["messaging/registration-token-not-registered", "RECIPIENT_GONE"],
  ["messaging/invalid-registration-token", "INVALID_RECIPIENT"],
  ["messaging/invalid-argument", "MESSAGE_REJECTED"],
  ["messaging/invalid-payload", "MESSAGE_REJECTED"],
  ["messaging/payload-size-limit-exceeded", "MESSAGE_REJECTED"],
  ["messaging/authentication-error", "AUTH_FAILED"],
  ["messaging/mismatched-credential", "AUTH_FAILED"],
  ["messaging/third-party-auth-error", "AUTH_FAILED"],
  ["app/invalid-credential", "AUTH_FAILED"],
]);

function toFailure({ code = "no code", message = "", httpResponse }: FirebaseError): Error {
  // A 429 from a gateway has no FCM error in it, and its status shows only in the text.
  if (code === "messaging/message-rate-exceeded" || message.endsWith("Status code: 429."))
    return new Throttled(retryAfter(httpResponse?.headers?.["retry-after"]));
  const ours = CODES.get(code) ?? "PROVIDER_UNAVAILABLE";
  if (ours !== "MESSAGE_REJECTED") return failure(ours, `FCM failed with ${code}`);
  // Only FCM's own words on the message are kept. A raw response could repeat the request's headers.
  const [reason = ""] = message.split(" Raw server response");
  return failure(
    /not a valid FCM registration token/.test(reason) ? "INVALID_RECIPIENT" : ours,
    `FCM failed with ${code}: ${reason}`,
  );
}

/** Firebase Cloud Messaging through firebase-admin's `getMessaging()`. A recipient is a registration token. */
export function fcmChannel(
  messaging: { send(message: { token: string }): Promise<unknown> },
  options: ChannelOptions = {},
): Channel<string, FcmMessage> {
  checkClient(messaging, "send", "fcmChannel takes firebase-admin's messaging");
  checkOptionNames(options, ["rateLimit"], "FCM options");
  return {
    rateLimit: options.rateLimit,
    async send(token, message) {
      // With no token, a `topic` in the message would send it to all of that topic.
      if (typeof token !== "string" || token === "")
        throw failure("INVALID_RECIPIENT", "the recipient must be a registration token");
      if (typeof message !== "object" || message === null)
        throw failure("MESSAGE_REJECTED", "the message must be an object");
      try {
        await messaging.send({ ...message, token });
      } catch (error) {
        throw toFailure(Object(error));
      }
    },
  };
}
