// The worker processes of a trial.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import type { Ledger } from "./ledger.ts";

/** Writes worker-process.ts into `dir` as one file, which starts several times as fast, and gives its path. */
export async function bundleWorker(dir: string): Promise<string> {
  const outfile = join(dir, "worker-process.mjs");
  await build({
    entryPoints: [fileURLToPath(new URL("worker-process.ts", import.meta.url))],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    target: "node20",
    // For ioredis, which is CommonJS.
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  });
  return outfile;
}

export class Fleet {
  readonly #script: string;
  readonly #children: ChildProcess[] = [];
  readonly #ledger: Ledger;
  readonly #settings: object[];
  readonly #restarts: Promise<unknown>[] = [];
  #killed = false;
  // A stopped process would not see its stdin end.
  readonly #killAll = () => {
    for (const child of this.#children) child.kill("SIGKILL");
  };

  /** One process for each of `settings`, which worker-process.ts reads. */
  constructor(script: string, ledger: Ledger, settings: object[]) {
    this.#script = script;
    this.#ledger = ledger;
    this.#settings = settings;
    process.on("exit", this.#killAll);
  }

  async start(number: number): Promise<void> {
    const settings = JSON.stringify({ ...this.#settings[number], number, file: this.#ledger.file });
    const child = spawn(process.execPath, [this.#script, settings]);
    this.#children[number] = child;
    child.stdin.on("error", () => {});
    child.stderr.on("data", (text) => this.#ledger.problems.push(`worker ${number} printed: ${text}`));
    this.#restartIfPoisoned(number, child);
    const signal = AbortSignal.timeout(180_000);
    const started = await Promise.race([
      once(child.stdout, "data", { signal }).then(() => true),
      once(child, "close").then(() => false),
    ]).catch(() => false);
    if (!started)
      throw new Error(`Worker ${number} did not start. ${this.#ledger.problems.slice(-3).join("\n")}`);
  }

  /** As a supervisor would. A process that ends for any other reason stays down, and is reported. */
  #restartIfPoisoned(number: number, child: ChildProcess): void {
    let said = "";
    child.stdout.on("data", (text) => (said += text));
    child.on("close", () => {
      if (this.#killed || !said.includes("poisoned")) return;
      this.#restarts.push(this.start(number).catch((error) => this.#ledger.problems.push(error.message)));
    });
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
    await Promise.all(this.#restarts);
    const closing = this.#children.map(async (child, number) => {
      const exit = once(child, "exit", { signal: AbortSignal.timeout(30_000) });
      child.stdin.end();
      const [status] = await exit.catch(() => []);
      if (status !== 0) this.#ledger.problems.push(`worker ${number} did not close and exit cleanly`);
    });
    await Promise.all(closing);
  }

  kill(): void {
    this.#killed = true;
    this.#killAll();
    process.off("exit", this.#killAll);
  }
}
