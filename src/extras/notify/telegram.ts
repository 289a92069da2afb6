import { checkOptionNames, type Duration, MoonqError } from "../../index.ts";
import { type Channel, type ChannelOptions, failure, requestTimeout, retryAfter } from "./channel.ts";
import { holdChannel } from "./refusal.ts";

/** Plain text, or the parameters of the Bot API's `sendMessage` without `chat_id`. */
export type TelegramMessage =
  | string
  | {
      text: string;
      parse_mode?: "HTML" | "MarkdownV2" | "Markdown";
      chat_id?: never;
      [parameter: string]: unknown;
    };

export interface TelegramOptions extends ChannelOptions {
  /** For a Bot API server of your own. Default "https://api.telegram.org". */
  baseUrl?: string | URL;
  /** How long one request may take. Default 30 s. */
  timeout?: Duration;
}

interface Answer {
  ok?: boolean;
  description?: string;
  parameters?: { retry_after?: number; migrate_to_chat_id?: number };
}

/** The status does not tell: a bad message also gets a 400, and a right that the bot lacks a 403. */
const CHAT_GONE =
  /(chat|user) not found|deactivated|PEER_ID_INVALID|blocked by the user|was kicked|was deleted/i;

function toFailure({ status, headers }: Response, answer: Answer, secret: string): Error {
  const isBotApi = answer.ok === false;
  const description = String(answer.description).replaceAll(secret, "…");
  const reason = isBotApi
    ? `Telegram answered ${status}: ${description}`
    : `the answer, a ${status}, is not the Bot API's`;
  const askedWait = answer.parameters?.retry_after ?? headers.get("retry-after");
  if (status === 429) return holdChannel({ code: "RATE_LIMITED", reason }, retryAfter(askedWait));
  if (status >= 500 && askedWait !== null)
    return holdChannel({ code: "PROVIDER_UNAVAILABLE", reason }, retryAfter(askedWait));
  // A proxy's 403 says nothing about the chat.
  if (!isBotApi) return failure("PROVIDER_UNAVAILABLE", reason);
  if (status === 401 || status === 404 || /^logged out/i.test(description))
    return holdChannel({ code: "AUTH_FAILED", reason });
  if (![400, 403, 413].includes(status)) return failure("PROVIDER_UNAVAILABLE", reason);
  // The description of a bad message may quote that message.
  const [ownWords = ""] = description.split('"', 1);
  return failure(CHAT_GONE.test(ownWords) ? "RECIPIENT_GONE" : "MESSAGE_REJECTED", reason);
}

/** No error shows either value: both may hold a secret. */
function methodUrl(token: unknown, baseUrl: string): string {
  if (typeof token !== "string" || !/^\d+:[\w-]+$/.test(token))
    throw new MoonqError("INVALID_OPTION", 'telegramChannel takes a bot token of the form "123456:ABC-def"');
  if (!/^https?:\/\/[^@?#]+$/.test(baseUrl) || !URL.canParse(baseUrl))
    throw new MoonqError("INVALID_OPTION", "baseUrl must be an http or https URL with no login or query");
  // Without the look-behind, a run of slashes inside the URL takes quadratic time.
  return `${baseUrl.replace(/(?<!\/)\/+$/, "")}/bot${token}/sendMessage`;
}

async function post(url: string, parameters: object, timeout: number): Promise<[Response, Answer]> {
  const response = await fetch(url, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(parameters),
    redirect: "manual",
    signal: AbortSignal.timeout(timeout),
  }).catch((error: Error & { code?: unknown }) => {
    // Some runtimes put the URL, and so the token, in the message.
    const code = [Object(error.cause).code, error.code, error.name].find((each) => typeof each === "string");
    throw failure("PROVIDER_UNAVAILABLE", `Telegram could not be reached (${code})`);
  });
  return [response, Object(await response.json().catch(() => undefined))];
}

/**
 * Telegram through a bot's token. A recipient is a chat's id or "@name". A message to a group that has become a
 * supergroup goes to its new id. `rateLimit` defaults to 30 a second.
 */
export function telegramChannel(
  token: string,
  options: TelegramOptions = {},
): Channel<number | string, TelegramMessage> {
  checkOptionNames(options, ["baseUrl", "timeout", "rateLimit"], "Telegram options");
  const { baseUrl = "https://api.telegram.org", rateLimit = { max: 30, duration: 1000 } } = options;
  const url = methodUrl(token, String(baseUrl));
  const timeout = requestTimeout(options.timeout);
  const secret = token.slice(token.indexOf(":") + 1);
  return {
    rateLimit,
    async send(chat, message) {
      if (!Number.isSafeInteger(chat) && (typeof chat !== "string" || chat === ""))
        throw failure("INVALID_RECIPIENT", `the recipient must be a chat's id, got ${MoonqError.show(chat)}`);
      const parameters = typeof message === "string" ? { text: message } : message;
      let [response, answer] = await post(url, { ...parameters, chat_id: chat }, timeout);
      // A group that has become a supergroup has a new id. That happens to it only once.
      const newChat = answer.parameters?.migrate_to_chat_id;
      if (answer.ok === false && Number.isSafeInteger(newChat))
        [response, answer] = await post(url, { ...parameters, chat_id: newChat }, timeout);
      if (answer.ok !== true) throw toFailure(response, answer, secret);
    },
  };
}
