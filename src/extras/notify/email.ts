import { checkOptionNames, MoonqError } from "../../index.ts";
import { type Channel, type ChannelOptions, checkClient, failure, oneLine } from "./channel.ts";
import { type SmtpError, smtpFailure } from "./smtp-failure.ts";

type Sender = string | { name: string; address: string };

/** A mail to one recipient. It has no `to`, `cc` or `bcc`, as a retry would send to them again. */
export interface EmailMessage {
  subject: string;
  text?: string;
  html?: string;
  /** The sender. Default: the channel's, or else the transport's. */
  from?: Sender;
  replyTo?: Sender;
  headers?: Record<string, string>;
  /** `content` is text, or bytes in the given `encoding`, such as "base64". */
  attachments?: {
    filename: string;
    content: string;
    encoding?: string;
    contentType?: string;
    cid?: string;
  }[];
}

export interface EmailOptions extends ChannelOptions {
  /** The sender of messages that name none. */
  from?: Sender;
}

/** SMTP allows a path of 256 bytes, with its angle brackets. */
const MAX_ADDRESS = 254;
/** One bare address, with nothing that a parser could take for a list, a group or a comment. */
const ADDRESS = /^[^\s\p{Cc}@,;:<>()[\]"\\]+@[^\s\p{Cc}@,;:<>()[\]"\\]+$/u;
const HEADER_NAME = /^(?!(?:resent-)?(?:to|cc|bcc)$)[a-z\d][\w-]*$/i;

/** In place of a string, nodemailer takes an object that names a file or a URL to read, or a raw header. */
function text(value: unknown, name: string): string {
  if (typeof value !== "string") throw MoonqError.invalid(name, "a string", value);
  return value;
}

const line = (value: unknown, name: string): string => oneLine(text(value, name));

function sender(value: unknown, name: string): Sender {
  if (typeof value !== "object" || value === null) return line(value, name);
  const given = value as Record<string, unknown>;
  return { name: line(given.name, `${name}.name`), address: line(given.address, `${name}.address`) };
}

function headers(value: unknown): object {
  if (typeof value !== "object") throw MoonqError.invalid("headers", "an object", value);
  return mapFields(value as object, (content, name) => {
    if (HEADER_NAME.test(name)) return line(content, `the header ${name}`);
    throw MoonqError.invalid("a header's name", "letters, digits and dashes, and not To, Cc or Bcc", name);
  });
}

function attachments(value: unknown): object[] {
  if (!Array.isArray(value)) throw MoonqError.invalid("attachments", "an array", value);
  return value.map((attachment) => {
    checkOptionNames(attachment, ["filename", "content", "encoding", "contentType", "cid"], "an attachment");
    return mapFields(attachment, (field, name) =>
      (name === "content" ? text : line)(field, `an attachment's ${name}`),
    );
  });
}

const FIELDS = { subject: line, text, html: text, from: sender, replyTo: sender, headers, attachments };

function mapFields(fields: object, map: (value: unknown, name: string) => unknown): object {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(given.map(([name, value]) => [name, map(value, name)]));
}

function toMail(message: EmailMessage): object {
  try {
    checkOptionNames(message, Object.keys(FIELDS), "the message");
    return mapFields(message, (value, name) => FIELDS[name as keyof typeof FIELDS](value, name));
  } catch (error) {
    throw failure("MESSAGE_REJECTED", (error as Error).message);
  }
}

/** Email through your nodemailer transport. A recipient is one bare address of at most 254 characters. */
export function emailChannel(
  transport: { sendMail(mail: object): Promise<unknown> },
  options: EmailOptions = {},
): Channel<string, EmailMessage> {
  checkClient(transport, "sendMail", "emailChannel takes a nodemailer transport");
  checkOptionNames(options, ["from", "rateLimit"], "email options");
  const defaults = options.from === undefined ? {} : { from: sender(options.from, "from") };
  return {
    rateLimit: options.rateLimit,
    async send(to, message) {
      if (typeof to !== "string" || to.length > MAX_ADDRESS || !ADDRESS.test(to))
        throw failure(
          "INVALID_RECIPIENT",
          `the recipient must be one email address of at most ${MAX_ADDRESS} characters, got ${MoonqError.show(to)}`,
        );
      const info = await transport
        .sendMail({ ...defaults, ...toMail(message), to })
        .catch((error: unknown) => {
          throw smtpFailure(Object(error));
        });
      // A transport that adds a copy for an archive reports success if only that one is accepted.
      const { rejectedErrors = [] } = Object(info) as { rejectedErrors?: SmtpError[] };
      const rejection = rejectedErrors.find(({ recipient }) => recipient?.toLowerCase() === to.toLowerCase());
      if (rejection) throw smtpFailure(rejection);
    },
  };
}
