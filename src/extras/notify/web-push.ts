import { checkOptionNames, type Duration, RetryLater } from "../../index.ts";
import {
  type Channel,
  type ChannelOptions,
  checkClient,
  type FailureCode,
  failure,
  requestTimeout,
  retryAfter,
} from "./channel.ts";
import { holdChannel, withRefusal } from "./refusal.ts";

/** A browser's `PushSubscription`, as JSON. */
export interface WebPushSubscription {
  /** The push service's https URL. */
  endpoint: string;
  keys: { p256dh: string; auth: string };
}

export interface WebPushMessage {
  /** What the service worker gets. An object is sent as JSON. */
  payload: string | object;
  /** Seconds for which the push service keeps it. Default: four weeks. */
  TTL?: number;
  /** How soon the device should be woken for it. Default "normal". */
  urgency?: "very-low" | "low" | "normal" | "high";
  /** A later message of the same topic replaces one that is still undelivered. */
  topic?: string;
}

export interface WebPushOptions extends ChannelOptions {
  /** Your server's identity. Default: what `setVapidDetails` was given. */
  vapidDetails?: { subject: string; publicKey: string; privateKey: string };
  /** An `https.Agent`. */
  agent?: object;
  /** A proxy's URL. */
  proxy?: string;
  /** How long one request may take. Default 30 s. */
  timeout?: Duration;
}

type Request = [subscription: WebPushSubscription, payload: string, options: object];

interface WebPushClient {
  sendNotification(...request: Request): Promise<unknown>;
  generateRequestDetails(...request: Request): unknown;
}

interface WebPushError {
  code?: string;
  statusCode?: number;
  headers?: Record<string, unknown>;
}

function codeOf(status: number): FailureCode {
  if (status === 404 || status === 410) return "RECIPIENT_GONE";
  if (status === 401 || status === 403) return "AUTH_FAILED";
  return status >= 500 || status === 408 ? "PROVIDER_UNAVAILABLE" : "MESSAGE_REJECTED";
}

/** Microsoft's push service answers 406 where the others answer 429. */
function waitCodeOf({ statusCode = 0, headers }: WebPushError): FailureCode | undefined {
  if (statusCode === 429 || statusCode === 406) return "RATE_LIMITED";
  return statusCode >= 500 && headers?.["retry-after"] !== undefined ? "PROVIDER_UNAVAILABLE" : undefined;
}

/** A wait holds its push service, not the channel: subscribers choose the endpoints, and one must not stop all. */
class HeldServices {
  readonly #until = new Map<string, number>();
  #sweepAtSize = 0;

  timeLeft(origin: string): number {
    return (this.#until.get(origin) ?? 0) - performance.now();
  }

  hold(origin: string, delay: number): void {
    if (delay > this.timeLeft(origin)) this.#until.set(origin, performance.now() + delay);
    if (this.#until.size < this.#sweepAtSize) return;
    for (const other of this.#until.keys()) if (this.timeLeft(other) <= 0) this.#until.delete(other);
    this.#sweepAtSize = 2 * this.#until.size;
  }
}

/** web-push rejects bad input just as it does a network fault. Building the request alone tells them apart. */
function inputFailure(client: WebPushClient, request: Request): Error | undefined {
  try {
    client.generateRequestDetails(...request);
    return undefined;
  } catch (error) {
    const { message } = error as Error;
    // The audience is the one VAPID detail that comes from the subscription.
    if (/audience/i.test(message))
      return failure("INVALID_RECIPIENT", "web-push does not accept the endpoint");
    if (/vapid|subject/i.test(message))
      return holdChannel({ code: "AUTH_FAILED", reason: "web-push does not accept the VAPID details" });
    const code = /subscription|public key|auth/i.test(message) ? "INVALID_RECIPIENT" : "MESSAGE_REJECTED";
    return failure(code, `web-push refused it: ${message}`);
  }
}

/** web-push's own timeout is for an idle socket, and it never settles if an answer breaks off. */
function within(timeout: number, sending: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, timeout, { code: "ETIMEDOUT" });
    sending.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

function toRequest(subscription: WebPushSubscription, message: WebPushMessage, options: object): Request {
  const { endpoint } = Object(subscription) as WebPushSubscription;
  if (typeof endpoint !== "string" || !endpoint.startsWith("https://") || !URL.canParse(endpoint))
    throw failure("INVALID_RECIPIENT", "the recipient must be a subscription with an https endpoint");
  const { payload, TTL, urgency, topic } = Object(message) as WebPushMessage;
  if (payload === undefined)
    throw failure("MESSAGE_REJECTED", "the message must be an object with a payload");
  return [
    subscription,
    typeof payload === "string" ? payload : JSON.stringify(payload),
    { ...options, TTL, urgency, topic },
  ];
}

/** Web Push through the `web-push` module. A recipient is a subscription. */
export function webPushChannel(
  client: WebPushClient,
  options: WebPushOptions = {},
): Channel<WebPushSubscription, WebPushMessage> {
  for (const method of ["sendNotification", "generateRequestDetails"])
    checkClient(client, method, "webPushChannel takes the web-push module");
  checkOptionNames(options, ["vapidDetails", "agent", "proxy", "timeout", "rateLimit"], "Web Push options");
  const { rateLimit, ...settings } = { ...options, timeout: requestTimeout(options.timeout) };
  const held = new HeldServices();
  return {
    rateLimit,
    async send(subscription, message) {
      const request = toRequest(subscription, message, settings);
      const { origin } = new URL(subscription.endpoint);
      const wait = held.timeLeft(origin);
      if (wait > 0) throw new RetryLater(wait);
      try {
        await within(settings.timeout, client.sendNotification(...request));
      } catch (error) {
        const { statusCode, headers, code = "no answer" } = Object(error) as WebPushError;
        const reason = `${origin} answered ${statusCode}`;
        const waitCode = waitCodeOf({ statusCode, headers });
        if (waitCode) {
          const delay = retryAfter(headers?.["retry-after"]);
          held.hold(origin, delay);
          throw withRefusal(new RetryLater(delay), { code: waitCode, reason });
        }
        if (statusCode) throw failure(codeOf(statusCode), reason);
        throw (
          inputFailure(client, request) ??
          failure("PROVIDER_UNAVAILABLE", `${origin} could not be reached (${code})`)
        );
      }
    },
  };
}
