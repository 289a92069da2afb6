// What the long suites share: their flags, their time limit and their one table.
import { availableParallelism, cpus, loadavg } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { send } from "../support/topologies.ts";

/** Reads `--name value` flags, each of its default's type, and ends the process after `minutes`. */
export function begin<T extends Record<string, number | string>>(
  defaults: T,
  minutes: number | ((flags: T) => number),
): T {
  const flags = readFlags(defaults);
  const limit = typeof minutes === "number" ? minutes : minutes(flags);
  setTimeout(() => quit(`Still running after ${limit} minutes`, 1), limit * 60_000).unref();
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));
  return flags;
}

function readFlags<T extends Record<string, number | string>>(defaults: T): T {
  try {
    const options = Object.fromEntries(
      Object.keys(defaults).map((name) => [name, { type: "string" as const }]),
    );
    const given = Object.entries(parseArgs({ options }).values).map(([name, value]) => {
      if (typeof defaults[name] === "string") return [name, value];
      if (/^[1-9]\d*$/.test(value as string)) return [name, Number(value)];
      throw new Error(`--${name} must be a positive integer, got "${value}"`);
    });
    return { ...defaults, ...Object.fromEntries(given) };
  } catch (error) {
    const usage = Object.entries(defaults).map(([name, value]) => `--${name} ${JSON.stringify(value)}`);
    return quit(`${error.message}\nFlags and their defaults: ${usage.join(" ")}`, 2);
  }
}

/** The parts whose names contain `only`. */
export function chosen<T>(parts: Record<string, T>, only: string): [string, T][] {
  const found = Object.entries(parts).filter(([name]) => name.toLowerCase().includes(only.toLowerCase()));
  return found.length > 0
    ? found
    : quit(`--only must be part of one of: ${Object.keys(parts).join("; ")}`, 2);
}

function quit(message: string, status: number): never {
  console.error(message);
  process.exit(status);
}

let lastShown = 0;

/** Shows a line of progress, at most one in 10 s. */
export function progress(line: string): void {
  if (process.uptime() - lastShown < 10) return;
  lastShown = process.uptime();
  console.log(`  ${Math.round(lastShown)} s: ${line}`);
}

export async function versionOf(server: { host: string; port: number }): Promise<string> {
  const info = await send<string>(server, "INFO", "server");
  const valkey = /^valkey_version:(\S+)/m.exec(info);
  return valkey ? `Valkey ${valkey[1]}` : `Redis ${/^redis_version:(\S+)/m.exec(info)?.[1]}`;
}

/** Prints the table that docs/test-results.md quotes, then the problems, which decide the exit code. */
export function finish(rows: (string | number)[][], problems: string[], ...conditions: string[]): void {
  const line = (row: (string | number)[]) =>
    `| ${row.map((cell) => cell.toLocaleString("en-US")).join(" | ")} |`;
  console.log(
    `\n${[line(rows[0]), `|${"---|".repeat(rows[0].length)}`, ...rows.slice(1).map(line)].join("\n")}\n`,
  );
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model} at load ${loadavg()[1].toFixed(1)}`;
  const seconds = `${Math.round(process.uptime())} s`;
  console.log(`${[...conditions, `Node ${process.versions.node}`, machine, seconds].join(", ")}.`);
  for (const problem of problems.slice(0, 40)) console.log(`FAIL ${problem}`);
  if (problems.length > 40) console.log(`FAIL and ${problems.length - 40} more`);
  process.exitCode = problems.length > 0 ? 1 : 0;
}
