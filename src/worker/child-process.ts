// Starts the process in which a processor file runs.
import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { MoonqError } from "../base/moonq-error.ts";

/** What would make the child another copy of the parent's program, or have it use the parent's port or files. */
const UNWANTED =
  /^(-e$|-p$|-pe$|--(eval|print|input-type|inspect|debug-port|test|experimental-test|watch|cpu-prof|heap-prof))/;

function childEntry(): URL {
  try {
    // Bundlers leave `import.meta` alone, and do not warn of it, inside a try.
    return new URL(`./sandbox-child.${import.meta.url.endsWith(".ts") ? "ts" : "js"}`, import.meta.url);
  } catch (cause) {
    throw new MoonqError(
      "PROCESSOR_CRASHED",
      "a processor file needs moonq's own files: leave moonq out of the bundle",
      { cause },
    );
  }
}

/** The parent's loaders and limits. An argument that is no flag is the value of the flag before it. */
function childArguments(): string[] {
  let wanted = true;
  return process.execArgv.filter((argument, i, all) => {
    const isProgram = /^(-e|--eval|-pe)$/.test(all[i - 1] ?? "");
    if (argument.startsWith("-") && !isProgram) wanted = !UNWANTED.test(argument);
    return wanted;
  });
}

export function crash(code: number | null, signal: string | null): MoonqError {
  return new MoonqError(
    "PROCESSOR_CRASHED",
    `the processor's process ${signal ? `was killed by ${signal}` : `exited with code ${code}`}`,
  );
}

/** Resolves when the child is ready for a job. `onFork` has it from its start. */
export async function startChild(onFork: (child: ChildProcess) => void): Promise<ChildProcess> {
  const { fork } = await import("node:child_process");
  const child = fork(fileURLToPath(childEntry()), [], {
    execArgv: childArguments(),
    stdio: ["ignore", "inherit", "inherit", "ipc"],
  });
  onFork(child);
  await new Promise((resolve, reject) => {
    child.once("message", resolve).on("error", reject);
    child.once("exit", (code, signal) => reject(crash(code, signal)));
  });
  return child;
}
