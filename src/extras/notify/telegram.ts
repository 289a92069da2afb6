import { checkOptionNames, type Duration, MoonqError } from "../../index.ts";
import {
  type Channel,
  type ChannelOptions,
  type FailureCode,
  failure,
  requestTimeout,
  retryAfter,
  Throttled,
} from "./channel.ts";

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
  parameters?: { retry_after?: number };
}

/** The Bot API gives all of these a 400, as it does a bad message. */
const NO_SUCH_CHAT = /chat not found|user not found|deactivated|upgraded to a supergroup|PEER_ID_INVALID/i;

function codeOf(status: number, description: string): FailureCode {
  if (status === 401 || status === 404) return "AUTH_FAILED";
  if (status === 403 || (status === 400 && NO_SUCH_CHAT.test(description))) return "RECIPIENT_GONE";
  return status === 400 || status === 413 ? "MESSAGE_REJECTED" : "PROVIDER_UNAVAILABLE";
}

/** No error shows either value: both may hold a secret. */
function methodUrl(token: unknown, baseUrl: string): string {
  if (typeof token !== "string" || !/^\d+:[\w-]+$/.test(token))
    throw new MoonqError("INVALID_OPTION", 'telegramChannel takes a bot token of the form "123456:ABC-def"');
  if (!/^https?:\/\/[^@?#]+$/.test(baseUrl) || !URL.canParse(baseUrl))
    throw new MoonqError("INVALID_OPTION", "baseUrl must be an http or https URL with no login or query");
  return `${baseUrl.replace(/\/+$/, "")}/bot${token}/sendMessage`;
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

/** Telegram through a bot's token. A recipient is a chat's id or "@name". `rateLimit` defaults to 30 a second. */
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
      const [{ status, headers }, answer] = await post(url, { ...parameters, chat_id: chat }, timeout);
      if (answer.ok === true) return;
      if (status === 429)
        throw new Throttled(retryAfter(answer.parameters?.retry_after ?? headers.get("retry-after")));
      // A proxy's 403 says nothing about the chat.
      if (answer.ok !== false)
        throw failure("PROVIDER_UNAVAILABLE", `the answer, a ${status}, is not the Bot API's`);
      const description = String(answer.description).replaceAll(secret, "…");
      throw failure(codeOf(status, description), `Telegram answered ${status}: ${description}`);
    },
  };
}
