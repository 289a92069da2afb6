import type { EventEmitter } from "node:events";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { MoonqError } from "../../index.ts";
import { count } from "../words/index.ts";
import { hidePasswords } from "./passwords.ts";
import { printable, printableLines, printableParts, truncate } from "./text.ts";

type Screen = Writable & { isTTY?: boolean; columns?: number; rows?: number; fd?: number };

/** What the CLI uses of `process`. It emits the signals. */
export interface Host extends Pick<EventEmitter, "on" | "off"> {
  stdin: Readable & { isTTY?: boolean; fd?: number };
  stdout: Screen;
  stderr: Screen;
  env: Record<string, string | undefined>;
}

type EventDetails = { jobId?: string; [detail: string]: unknown };

const CLEAR_LINE = "\r\x1b[K";
const SIGNALS = ["SIGINT", "SIGTERM"];
/** Events are left out while this many bytes wait for a slow reader. */
const MAX_UNREAD = 8 * 1024 * 1024;

/**
 * All output passes here, so none has a raw control character, and no message has a URL's password. Results go
 * to stdout, the rest to stderr.
 */
export class Terminal {
  readonly host: Host;
  readonly json: boolean;
  readonly #listeners: (() => void)[] = [];
  /** Rejects when stdout can take no more, as after `| head`. */
  readonly #broken: Promise<never>;
  #progressShown = false;
  #isBehind = false;

  constructor(host: Host, json: boolean) {
    this.host = host;
    this.json = json;
    this.#broken = new Promise((_, reject) => host.stdout.on("error", reject));
    this.#broken.catch(() => {});
    host.stderr.on("error", () => {});
  }

  /** Resolves once the lines have left this process. */
  async print(lines: Iterable<string>): Promise<void> {
    for (const text of printableLines(lines)) await this.#write(text);
  }

  /** Starts or continues a line, which `print` ends. */
  async printPart(text: string): Promise<void> {
    for (const part of printableParts(text)) await this.#write(part);
  }

  /** A command's result: `value` with --json, otherwise `lines`. */
  result(value: unknown, lines: string[]): Promise<void> {
    return this.print(this.json ? [JSON.stringify(value)] : lines);
  }

  /** What has just happened to a job or the queue, on one line. A failure to write it ends `untilStopped`. */
  event(event: string, about: EventDetails = {}): void {
    const wasBehind = this.#isBehind;
    this.#isBehind = this.host.stdout.writableLength > MAX_UNREAD;
    if (!this.#isBehind) this.#printEvent(event, about);
    else if (!wasBehind) this.#printEvent("missed", {});
  }

  /** Cuts lines to the terminal's width, if there is one. */
  fit(lines: string[]): string[] {
    const { isTTY, columns } = this.host.stdout;
    return isTTY && columns ? lines.map((line) => truncate(printable(line), columns)) : lines;
  }

  /** Like `result`, but in a terminal it takes the place of what is on the screen. */
  redraw(value: unknown, lines: string[]): Promise<void> {
    const { isTTY, rows } = this.host.stdout;
    if (this.json || !isTTY) return this.result(value, [...lines, ""]);
    const shown = this.fit(lines.slice(0, rows ? rows - 1 : undefined));
    return this.#write(`\x1b[H${shown.map((line) => `\x1b[K${printable(line)}\n`).join("")}\x1b[J`);
  }

  note(line: string): void {
    this.#writeNote(hidePasswords(line));
  }

  /** Something that may not be what the user meant. */
  warn(message: string): void {
    if (this.json) this.#writeNote(JSON.stringify({ warning: { message: hidePasswords(message) } }));
    else this.note(`moonq: ${message}`);
  }

  /** A fault, whether or not it ends the command. */
  error(error: unknown): void {
    const { code = "INTERNAL_ERROR", message = String(error) } = Object(error) as Partial<MoonqError>;
    const shown = hidePasswords(String(message));
    this.#writeNote(this.json ? JSON.stringify({ error: { code, message: shown } }) : `moonq: ${shown}`);
  }

  /** Asks in a terminal, and refuses without one. */
  async confirm(question: string): Promise<void> {
    const { stdin: input, stderr: output } = this.host;
    if (!input.isTTY)
      throw new MoonqError("CONFIRMATION_REQUIRED", `${question} Pass --yes: there is no terminal to ask in`);
    this.#clearProgress();
    output.write(`${printable(hidePasswords(question))} [y/N] `);
    const reader = createInterface({ input, terminal: false });
    const answer = await new Promise<string | undefined>((resolve) =>
      reader.on("line", resolve).on("close", resolve as () => void),
    );
    reader.close();
    // Ctrl-D leaves the cursor after the question.
    if (answer === undefined) output.write("\n");
    if (!/^y(es)?$/i.test(answer?.trim() ?? "")) throw new MoonqError("DECLINED", "nothing was changed");
  }

  /** Shows how far `work` has come: on one line in a terminal, and every 5 s in a log. */
  async progress<T>(
    label: string,
    work: (advance: (by?: number) => void) => Promise<T>,
    total?: number,
  ): Promise<T> {
    const { stderr } = this.host;
    const began = performance.now();
    let done = 0;
    const show = (): void => {
      const share = total === undefined ? "" : ` of ${count(total)}`;
      const elapsed = Math.floor((performance.now() - began) / 1000);
      const line = `${label}${done > 0 ? ` ${count(done)}${share}` : ""} (${elapsed}s)`;
      stderr.write(stderr.isTTY ? CLEAR_LINE + truncate(line, (stderr.columns || 80) - 1) : `${line}\n`);
      this.#progressShown = stderr.isTTY === true;
    };
    const timer = setInterval(show, stderr.isTTY ? 250 : 5000);
    try {
      return await work((by = 1) => {
        done += by;
      });
    } finally {
      clearInterval(timer);
      this.#clearProgress();
    }
  }

  /** Resolves at the next SIGINT or SIGTERM. Until this is first called, those end the process as usual. */
  untilStopped(): Promise<void> {
    const stopped = new Promise<void>((resolve) => {
      const listener = (): void => resolve();
      this.#listeners.push(listener);
      for (const signal of SIGNALS) this.host.on(signal, listener);
    });
    const ended = Promise.race([stopped, this.#broken]);
    ended.catch(() => {});
    return ended;
  }

  close(): void {
    for (const listener of this.#listeners) for (const signal of SIGNALS) this.host.off(signal, listener);
  }

  /** In one write, since the next event does not wait for this one. */
  #printEvent(event: string, about: EventDetails): void {
    const time = new Date().toISOString();
    const { jobId = "", ...details } = about;
    const words = Object.entries(details)
      .filter(([, value]) => value !== undefined && value !== false)
      .map(([key, value]) => `${key}=${JSON.stringify(value)}`);
    const line = this.json
      ? JSON.stringify({ time, event, ...about })
      : [time, event.padEnd(9), jobId, ...words].join("  ").trimEnd();
    this.#write(`${printable(line)}\n`).catch(() => {});
  }

  #writeNote(line: string): void {
    this.#clearProgress();
    this.host.stderr.write(`${printable(line)}\n`);
  }

  #write(text: string): Promise<void> {
    if (this.host.stdout.isTTY) this.#clearProgress();
    return new Promise((resolve, reject) => {
      this.host.stdout.write(text, (error) => (error ? reject(error) : resolve()));
    });
  }

  #clearProgress(): void {
    if (this.#progressShown) this.host.stderr.write(CLEAR_LINE);
    this.#progressShown = false;
  }
}
