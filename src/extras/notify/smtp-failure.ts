import { failure } from "./channel.ts";
import { holdChannel } from "./refusal.ts";

/** What nodemailer rejects with. */
export interface SmtpError {
  code?: string;
  command?: string;
  response?: string;
  responseCode?: number;
  recipient?: string;
}

/** Phrases have no `*` or `+`, so a search takes linear time. */
const anyOf = (...phrases: string[]): RegExp => new RegExp(phrases.join("|"));

const SENDING_LIMIT = anyOf(
  "(daily|hourly|monthly|sending|send|relay|submission) ?(message |mail |email )?(quota|limit|rate)",
  "rate ?limit|throttl",
  "too many (messages|mails|emails|connections)",
  "(messages|mails|emails) per (minute|hour|day)",
);
const TRY_LATER = anyOf("try (again )?later|try again in", "temporar");
const SENDER_FAULT = anyOf(
  "relay(ing)? (access )?(is )?(denied|not |prohibited|disallowed)|(to|not|no) relay|rcpthosts",
  "\\bsender\\b|from address|not verified|unverified",
  "authenticat|not authori[sz]ed|\\b(spf|dkim|dmarc|helo|ehlo|ptr|rdns|starttls)\\b|reverse (dns|hostname)",
  "(block|black|deny) ?list|blocked using|spamhaus|\\b(rbl|dnsbl)\\b|banned|reputation|client host|your ip",
);
const POLICY = anyOf("policy", "blocked", "spam");
const MAILBOX_BUSY = anyOf("gr[ae]y ?list", "receiving mail (at a rate|too)");
const MAILBOX_FULL = anyOf("mailbox (is )?(full|over quota)", "user (is )?over quota");
const TOO_LARGE = anyOf("message (is )?too (big|large)", "message size", "size limit");
const NO_MAILBOX = anyOf(
  "(no such|unknown) (local )?(user|mailbox|recipient)|no mailbox here",
  "(user|mailbox|recipient|addressee|account) (is |was )?(unknown|not found|does not exist|doesn't exist)",
);
const MAILBOX_CLOSED = anyOf("disabled", "deactivated", "inactive");

interface Reply {
  command: string | undefined;
  code: number;
  /** The enhanced status without its class: "1.1" for 5.1.1. Empty if there is none. */
  status: string;
  /** In lower case, and without addresses and links, whose words say nothing. */
  words: string;
}

function toReply({ command, response = "", responseCode = 0 }: SmtpError): Reply {
  const status = /^\d{3}[ -]#?[45]\.(\d{1,3}\.\d{1,3})/.exec(response)?.[1] ?? "";
  const words = response
    .toLowerCase()
    .split(/\s/)
    .filter((word) => word !== "" && !word.includes("@") && !word.includes("://"));
  return { command, code: responseCode, status, words: words.join(" ") };
}

/** A policy on the mail's content is that mail's affair. One that applies before the content is sent is ours. */
function blamesSender({ command, status, words }: Reply): boolean {
  if (command === "MAIL FROM" || status === "1.7" || status === "1.8" || SENDER_FAULT.test(words))
    return true;
  return command === "RCPT TO" && (status.startsWith("7.") || POLICY.test(words));
}

/** Users delete these addresses, so a bare 550 is not enough. */
function isMailboxGone({ command, code, status, words }: Reply): boolean {
  if (command !== "RCPT TO" || code < 500) return false;
  if (["1.1", "1.6", "1.10"].includes(status) || NO_MAILBOX.test(words)) return true;
  return status === "2.1" && MAILBOX_CLOSED.test(words);
}

/** The order matters: servers report a fault of the sender's with the codes and words of an unknown mailbox. */
function replyFailure(reply: Reply, reason: string): Error {
  const { command, code, status, words } = reply;
  const plain = code < 500 ? "PROVIDER_UNAVAILABLE" : "MESSAGE_REJECTED";
  if (MAILBOX_BUSY.test(words)) return failure("PROVIDER_UNAVAILABLE", reason);
  if (status === "2.2" || status === "3.4" || MAILBOX_FULL.test(words) || TOO_LARGE.test(words))
    return failure(plain, reason);
  if (status === "4.5" || SENDING_LIMIT.test(words)) return holdChannel({ code: "RATE_LIMITED", reason });
  if (code === 421 || TRY_LATER.test(words))
    return holdChannel({ code: "PROVIDER_UNAVAILABLE", reason, mayBeOneMessage: true });
  if (blamesSender(reply)) return holdChannel({ code: "SENDER_REFUSED", reason, mayBeOneMessage: true });
  if (isMailboxGone(reply)) return failure("RECIPIENT_GONE", reason);
  if (code < 500 || command !== "RCPT TO") return failure(plain, reason);
  if (status === "1.3") return failure("INVALID_RECIPIENT", reason);
  // The recipient's domain is unknown, which may also be a passing fault of DNS, so the address is not gone.
  if (status === "1.2") return failure("MESSAGE_REJECTED", reason);
  // The words do not say whose fault it is. Whether other mail goes out will.
  return holdChannel({ code: "MESSAGE_REJECTED", reason, mayBeOneMessage: true });
}

/** What a channel throws for nodemailer's error. */
export function smtpFailure(error: SmtpError): Error {
  const { code = "no code", command, response = "", responseCode } = error;
  // A server may repeat the login in its answer, so only answers about the mail are shown.
  if (["EAUTH", "ENOAUTH", "EOAUTH2"].includes(code) || responseCode === 530) {
    const reason = `the mail server did not accept the login (${responseCode || code})`;
    return holdChannel({ code: "AUTH_FAILED", reason });
  }
  if (code === "EENVELOPE" || code === "EMESSAGE") {
    if (!responseCode) return failure("MESSAGE_REJECTED", `the transport refused the mail (${code})`);
    return replyFailure(toReply(error), `the mail server answered ${command} with ${response}`);
  }
  if (!responseCode || responseCode < 400)
    return failure("PROVIDER_UNAVAILABLE", `the mail could not be handed over (${code})`);
  return holdChannel({
    code: responseCode < 500 ? "PROVIDER_UNAVAILABLE" : "SENDER_REFUSED",
    reason: `the mail server refused the connection (${responseCode})`,
    mayBeOneMessage: true,
  });
}
