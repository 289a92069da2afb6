import type { ChildProcess } from "node:child_process";
import { statSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { clearTimeout, setTimeout } from "../base/clock.ts";
import { RetryLater } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep, within } from "../base/timer.ts";
import type { Context } from "../job/context.ts";
import type { Job } from "../job/job.ts";
import type { StoredOptions } from "../record/job-options.ts";
import type { Suspension } from "../store/exchange.ts";
import type { Annotation, JobPort } from "../store/job-port.ts";
import type { StoredJob } from "../store/record.ts";
import { type ErrorData, flattenError, reviveError } from "./child-errors.ts";
import { crash, startChild } from "./child-process.ts";
import type { Run } from "./run.ts";
import type { Executor } from "./runner.ts";

export type ToChild =
  | {
      type: "run";
      url: string;
      queueName: string;
      prefix: string;
      limit: number;
      defaults: StoredOptions;
      stored: StoredJob;
      lock: string;
    }
  | { type: "abort"; error: ErrorData }
  | { type: "closing" }
  | { type: "reply"; call: number; value?: unknown; error?: ErrorData };

export type ToParent =
  | { type: "ready" | "begun" }
  | { type: "call"; call: number; method: keyof JobPort; args: unknown[] }
  | { type: "uncaught"; error: ErrorData }
  | { type: "progress"; progress: number | object }
  | {
      type: "done";
      result?: string;
      error?: ErrorData;
      suspension?: Suspension;
      unloadable?: boolean;
    };

/** A processor may send messages of its own. */
type Message = (ToParent & { moonq?: boolean }) | null;

function uncaught(cause: Error): MoonqError {
  const message = `the processor's process ended with an uncaught error: ${cause.message}`;
  return new MoonqError("PROCESSOR_CRASHED", message, { cause });
}

/** How long an aborted handler has to return before its process is killed. */
const KILL_GRACE = 1000;
/** How long a job is put off when the processor file cannot be loaded. */
const RELOAD_DELAY = 5000;

/** Runs a processor file in child processes, one job in each at a time. Children are reused. */
export class Sandbox implements Executor {
  readonly waits = true;
  readonly #context: Context;
  readonly #url: URL;
  readonly #report: (error: Error, job?: Job) => void;
  readonly #children = new Set<ChildProcess>();
  readonly #idle: ChildProcess[] = [];
  #concurrency = Number.POSITIVE_INFINITY;

  constructor(context: Context, file: string | URL, report: (error: Error, job?: Job) => void) {
    this.#context = context;
    this.#report = report;
    this.#url = typeof file === "string" && !file.startsWith("file:") ? pathToFileURL(file) : new URL(file);
    if (this.#url.protocol === "file:" && !statSync(this.#url, { throwIfNoEntry: false })?.isFile()) {
      throw MoonqError.invalid("processor", "a function or a file that exists", fileURLToPath(this.#url));
    }
  }

  async execute(run: Run, begin: (run: Run) => void): Promise<unknown> {
    const url = this.#url.href;
    const child = this.#idle.pop() ?? (await startChild((forked) => this.#adopt(forked)));
    const { queueName, prefix, codec, drafter } = this.#context;
    const done = this.#serve(child, run, begin, {
      type: "run",
      url,
      queueName,
      prefix,
      limit: codec.limit,
      defaults: drafter.defaults,
      stored: run.stored,
      lock: run.lock,
    });
    const { result = "", error, suspension, unloadable } = await done;
    if (unloadable) {
      // The fault is this worker's, not the job's. A process keeps a failed import, so the next try gets another.
      this.#report(
        new MoonqError("PROCESSOR_CRASHED", `the processor ${url} cannot be loaded: ${error?.message}`),
        run.job,
      );
      await sleep(RELOAD_DELAY / 5, run.signal);
      throw new RetryLater(RELOAD_DELAY);
    }
    if (suspension) run.suspend(suspension);
    if (error) throw reviveError(error);
    if (codec.lacksSerializerFor(result))
      throw new MoonqError("INVALID_OPTION", "the processor file has a serializer, and its worker has none");
    return codec.decode(result);
  }

  resize(concurrency: number): void {
    this.#concurrency = concurrency;
    for (const child of this.#idle.splice(0, this.#children.size - concurrency)) this.#end(child);
  }

  closing(): void {
    for (const child of this.#children) this.#send(child, { type: "closing" });
  }

  /** Ends the children. One that still runs an aborted job has its grace first. */
  async stop(): Promise<void> {
    const children = [...this.#children];
    const exits = children.map((child) => new Promise((resolve) => child.once("exit", resolve)));
    this.#children.clear();
    for (const child of this.#idle.splice(0)) child.kill("SIGKILL");
    await within(KILL_GRACE, Promise.all(exits));
    for (const child of children) child.kill("SIGKILL");
  }

  #end(child: ChildProcess): void {
    this.#children.delete(child);
    child.kill("SIGKILL");
  }

  #adopt(child: ChildProcess): void {
    this.#children.add(child);
    child.on("message", (message: Message) => {
      if (message?.moonq && message.type === "uncaught") this.#onUncaught(child, reviveError(message.error));
    });
    child.on("exit", () => {
      this.#children.delete(child);
      this.#takeFromIdle(child);
    });
  }

  /** A child with a job fails that job. An idle one has only its worker to tell. */
  #onUncaught(child: ChildProcess, cause: Error): void {
    if (this.#takeFromIdle(child)) this.#report(uncaught(cause));
  }

  #takeFromIdle(child: ChildProcess): boolean {
    const place = this.#idle.indexOf(child);
    return place >= 0 && this.#idle.splice(place, 1).length > 0;
  }

  #serve(
    child: ChildProcess,
    run: Run,
    begin: (run: Run) => void,
    start: ToChild,
  ): Promise<ToParent & { type: "done" }> {
    return new Promise((resolve, reject) => {
      let killer: ReturnType<typeof setTimeout> | undefined;
      const onAbort = (): void => {
        this.#send(child, { type: "abort", error: flattenError(run.signal.reason) });
        killer = setTimeout(() => child.kill("SIGKILL"), KILL_GRACE);
      };
      const leave = (): void => {
        clearTimeout(killer);
        run.signal.removeEventListener("abort", onAbort);
        child.off("message", onMessage).off("exit", onExit);
      };
      const onExit = (code: number | null, signal: string | null): void => {
        leave();
        reject(crash(code, signal));
      };
      const onMessage = (message: Message): void => {
        if (!message?.moonq) return;
        if (message.type === "uncaught") {
          leave();
          reject(uncaught(reviveError(message.error)));
        }
        if (message.type === "begun") begin(run);
        if (message.type === "call" && message.method === "annotate") this.#mirror(run, message.args);
        if (message.type === "call") void this.#answer(child, message);
        if (message.type === "progress") {
          run.job.progress = message.progress;
          run.progressed(message.progress);
        }
        if (message.type !== "done") return;
        leave();
        const needed = this.#children.has(child) && this.#children.size <= this.#concurrency;
        if (needed && !message.unloadable) this.#idle.push(child);
        else this.#end(child);
        resolve(message);
      };
      if (run.signal.aborted)
        return onMessage({ moonq: true, type: "done", error: flattenError(run.signal.reason) });
      child.on("message", onMessage).on("exit", onExit);
      run.signal.addEventListener("abort", onAbort);
      this.#send(child, start);
      if (run.closing) this.#send(child, { type: "closing" });
    });
  }

  /** Keeps the parent's copy of the job, which events and middleware see, up with the child's. */
  #mirror(run: Run, [annotation, text]: unknown[]): void {
    if ((annotation as Annotation).kind === "data") run.job.data = this.#context.codec.decode(text as string);
  }

  async #answer(child: ChildProcess, { call, method, args }: ToParent & { type: "call" }): Promise<void> {
    try {
      const value = await (this.#context.port[method] as (...args: unknown[]) => Promise<unknown>)(...args);
      this.#send(child, { type: "reply", call, value });
    } catch (error) {
      this.#send(child, { type: "reply", call, error: flattenError(error) });
    }
  }

  #send(child: ChildProcess, message: ToChild): void {
    // A child that has died is dealt with when its exit is seen.
    if (child.connected) child.send(message, () => {});
  }
}
