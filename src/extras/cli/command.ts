import { JOB_STATES, type JobState, listQueues, MoonqError, parseDuration, Queue } from "../../index.ts";
import type { Terminal } from "./terminal.ts";

/** An option by its name: what its value is called ("" for a switch, `...` after it if repeatable), and its help. */
export type Options = Record<string, [value: string, help: string]>;

export interface Command {
  /** The arguments: `<required>`, `[optional]`, and `...` after one that may be repeated. */
  usage: string;
  summary: string;
  options?: Options;
  run(call: Call): Promise<void>;
}

export const YES: Options = { yes: ["", "Do not ask first"] };
export const OLDER_THAN: Options = {
  "older-than": ["DURATION", "Only jobs that finished, or if unfinished were added, this long ago"],
};

const DEFAULT_URL = "redis://127.0.0.1:6379";

export const usageError = (message: string): MoonqError => new MoonqError("INVALID_USAGE", message);

/** Adds to an error of moonq's how much of the command was done. */
export function withExtent(error: unknown, extent: string): unknown {
  if (!(error instanceof MoonqError)) return error;
  return new MoonqError(error.code, `${error.message}; ${extent}`, { cause: error });
}

/** One run of a command: its arguments, its terminal, and the connections that it has opened. */
export class Call {
  readonly args: string[];
  readonly terminal: Terminal;
  readonly #values: Record<string, unknown>;
  readonly #open: { close(): Promise<unknown> }[] = [];

  constructor(args: string[], values: Record<string, unknown>, terminal: Terminal) {
    this.args = args;
    this.terminal = terminal;
    this.#values = values;
  }

  has(option: string): boolean {
    return this.#values[option] !== undefined;
  }

  text(option: string): string | undefined {
    return this.#values[option] as string | undefined;
  }

  /** Every value of a repeatable option. */
  texts(option: string): string[] {
    return (this.#values[option] as string[] | undefined) ?? [];
  }

  integer(option: string, min: number, max = Number.MAX_SAFE_INTEGER): number | undefined {
    const text = this.text(option);
    if (text === undefined) return undefined;
    if (/^-?\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
    throw MoonqError.invalid(`--${option}`, `an integer ${range}`, text);
  }

  /** A bare number is refused: `--older-than 14`, taken for milliseconds, would clean everything. */
  duration(option: string): number | undefined {
    const text = this.text(option);
    if (text !== undefined && /^\s*0*[1-9]\d*\s*$/.test(text))
      throw MoonqError.invalid(
        `--${option}`,
        `given with a unit, such as "${text.trim()}s"`,
        text,
        "INVALID_DURATION",
      );
    return text === undefined ? undefined : parseDuration(text, `--${option}`);
  }

  state<T extends JobState>(allowed: readonly T[], text = this.text("state")): T {
    if (allowed.includes(text as T)) return text as T;
    const choices = `one of ${allowed.join(", ")}`;
    throw text === undefined
      ? usageError(`--state is required: ${choices}`)
      : MoonqError.invalid("--state", choices, text);
  }

  /** Options for anything that connects. */
  get redis(): { connection: string; prefix: string | undefined; requestTimeout: number } {
    const connection = this.text("url") ?? (this.terminal.host.env.REDIS_URL || DEFAULT_URL);
    // The value is not shown: it may hold a password.
    if (!/^\s*rediss?:\/\//.test(connection) || !URL.canParse(connection))
      throw usageError(`${this.has("url") ? "--url" : "REDIS_URL"} must be a redis:// or rediss:// URL`);
    return { connection, prefix: this.text("prefix"), requestTimeout: this.duration("timeout") ?? 5000 };
  }

  /** Closes `resource` when the command ends. */
  own<T extends { close(): Promise<unknown> }>(resource: T): T {
    this.#open.push(resource);
    return resource;
  }

  /** The queue that the first argument names, which need not exist yet. */
  queue(name = this.args[0] ?? ""): Queue {
    // The call that an outage fails tells of it; without a listener there would be a warning as well.
    return this.own(new Queue(name, this.redis).on("error", () => {}));
  }

  /** The same, but a mistyped name or prefix must not pass for an empty queue. */
  async existingQueue(name?: string): Promise<Queue> {
    const queue = this.queue(name);
    const counts = await queue.getJobCounts();
    // Only an empty queue is worth a scan of all keys.
    if (JOB_STATES.some((state) => counts[state] > 0)) return queue;
    const names = await listQueues(this.redis).catch((error: MoonqError) => {
      if (error.code === "REDIS_REFUSED") return [queue.name];
      throw error;
    });
    if (names.includes(queue.name)) return queue;
    const others = names.length > 0 ? `; there is ${names.slice(0, 10).map(MoonqError.show).join(", ")}` : "";
    const missing = `there is no queue ${MoonqError.show(queue.name)} under the prefix ${MoonqError.show(queue.prefix)}`;
    throw new MoonqError("QUEUE_NOT_FOUND", missing + others);
  }

  async confirm(question: string): Promise<void> {
    if (!this.has("yes")) await this.terminal.confirm(question);
  }

  async close(): Promise<void> {
    for (const resource of this.#open.reverse()) await resource.close();
  }
}
