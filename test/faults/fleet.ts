// The worker processes of a trial.
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { spawnScript } from "../support/runtime.ts";
import type { Ledger } from "./ledger.ts";

export class Fleet {
  readonly #children: ChildProcess[] = [];
  readonly #ledger: Ledger;
  readonly #settings: object[];
  // A stopped process would not see its stdin end.
  readonly #killAll = () => {
    for (const child of this.#children) child.kill("SIGKILL");
  };

  /** One process for each of `settings`, which worker-process.ts reads. */
  constructor(ledger: Ledger, settings: object[]) {
    this.#ledger = ledger;
    this.#settings = settings;
    process.on("exit", this.#killAll);
  }

  async start(number: number): Promise<void> {
    const settings = JSON.stringify({ ...this.#settings[number], number, file: this.#ledger.file });
    const child = spawnScript(new URL("worker-process.ts", import.meta.url), [settings]);
    this.#children[number] = child;
    child.stdin.on("error", () => {});
    child.stderr.on("data", (text) => this.#ledger.problems.push(`worker ${number} printed: ${text}`));
    const signal = AbortSignal.timeout(180_000);
    const started = await Promise.race([
      once(child.stdout, "data", { signal }).then(() => true),
      once(child, "close").then(() => false),
    ]).catch(() => false);
    if (!started)
      throw new Error(`Worker ${number} did not start. ${this.#ledger.problems.slice(-3).join("\n")}`);
  }

  signal(number: number, signal: NodeJS.Signals): void {
    if (!this.#children[number].kill(signal)) this.#ledger.problems.push(`worker ${number} ended by itself`);
  }

  async replace(number: number): Promise<void> {
    this.signal(number, "SIGKILL");
    await this.start(number);
  }

  /** Each must close and exit unaided. */
  async close(): Promise<void> {
    const closing = this.#children.map(async (child, number) => {
      const exit = once(child, "exit", { signal: AbortSignal.timeout(30_000) });
      child.stdin.end();
      const [status] = await exit.catch(() => []);
      if (status !== 0) this.#ledger.problems.push(`worker ${number} did not close and exit cleanly`);
    });
    await Promise.all(closing);
  }

  kill(): void {
    this.#killAll();
    process.off("exit", this.#killAll);
  }
}
