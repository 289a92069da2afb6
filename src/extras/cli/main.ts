import { createRequire } from "node:module";
import { parseArgs } from "node:util";
import { checkOptionNames, MoonqError } from "../../index.ts";
import { add } from "./add.ts";
import { Call, type Command, type Options, usageError } from "./command.ts";
import { cancel, clean, promote, remove, retry } from "./control.ts";
import { dashboard } from "./dashboard.ts";
import { doctor } from "./doctor.ts";
import { exportQueue } from "./export.ts";
import { groups } from "./groups.ts";
import { importQueue } from "./import.ts";
import { jobs } from "./jobs.ts";
import { limit } from "./limit.ts";
import { queues, schedules, verify } from "./overview.ts";
import { send } from "./send.ts";
import { show } from "./show.ts";
import { stats } from "./stats.ts";
import { pause, resume, run } from "./switches.ts";
import { tail } from "./tail.ts";
import { type Host, Terminal } from "./terminal.ts";
import { table } from "./text.ts";
import { work } from "./work.ts";

const COMMANDS = new Map<string, Command>(
  Object.entries({
    ...{ queues, stats, jobs, show, groups, schedules, tail, verify, doctor },
    ...{ add, send, retry, promote, cancel, remove, pause, resume, limit, run, clean },
    ...{ work, dashboard, export: exportQueue, import: importQueue },
  }),
);

const COMMON: Options = {
  url: ["URL", "The Redis server, or any node of a Cluster. Default: REDIS_URL, else localhost"],
  prefix: ["TEXT", 'The start of every key. Default "moonq"'],
  timeout: ["DURATION", "How long to wait for Redis. Default 5s"],
  json: ["", "Print JSON"],
  help: ["", "Show help"],
  version: ["", "Show the version"],
};

const SHORT: Record<string, string> = { help: "h", yes: "y", file: "f" };

const EXIT_CODES: [RegExp, number][] = [
  [/^(INVALID_\w+|UNKNOWN_\w+|UNSUPPORTED_FORMAT|PAYLOAD_TOO_LARGE|\w+_REQUIRED|FILE_EXISTS)$/, 2],
  [/^(QUEUE|JOB|SCHEDULE)_NOT_FOUND$/, 3],
  [/^(REDIS_\w+|OUTCOME_UNKNOWN|UNSUPPORTED_SERVER)$/, 4],
];

function optionLines(options: Options): string[] {
  const rows = Object.entries(options).map(([name, [value, help]]) => [
    `  ${SHORT[name] ? `-${SHORT[name]},` : "   "} --${name} ${value}`,
    help,
  ]);
  return ["Options:", ...table(rows)];
}

function help(name: string | undefined): string[] {
  const command = COMMANDS.get(name ?? "");
  if (command) {
    const options = optionLines({ ...command.options, ...COMMON });
    return [`Usage: moonq ${name} ${command.usage}`, "", command.summary, "", ...options];
  }
  return [
    "Usage: moonq <command> [options]",
    "",
    "Commands:",
    ...table([...COMMANDS].map(([name, { usage, summary }]) => [`  ${name} ${usage}`, summary])),
    "",
    ...optionLines(COMMON),
    "",
    "`moonq <command> --help` lists a command's own options.",
    "Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 no such queue, job or schedule, 4 trouble with Redis.",
  ];
}

function parse(
  args: string[],
  options: Options,
  strict: boolean,
): { values: Record<string, unknown>; positionals: string[] } {
  const config = Object.entries(options).map(([name, [value]]) => [
    name,
    {
      type: value ? "string" : "boolean",
      multiple: value.endsWith("..."),
      ...(SHORT[name] && { short: SHORT[name] }),
    },
  ]);
  try {
    return parseArgs({ args, options: Object.fromEntries(config), strict, allowPositionals: true });
  } catch (error) {
    throw usageError((error as Error).message.replaceAll("\n", " "));
  }
}

async function dispatch(argv: string[], terminal: Terminal): Promise<void> {
  const first = parse(argv, COMMON, false);
  const [name, topic] = first.positionals;
  if (first.values.version) {
    const { version } = createRequire(import.meta.url)("../../../package.json") as { version: string };
    return terminal.result({ version }, [version]);
  }
  if (name === undefined || name === "help") return terminal.print(help(topic));
  const command = COMMANDS.get(name);
  if (!command) throw usageError(`the command must be one of ${[...COMMANDS.keys()].join(", ")}`);
  if (first.values.help) return terminal.print(help(name));

  const options = { ...command.options, ...COMMON };
  checkOptionNames(parse(argv, options, false).values, Object.keys(options), `moonq ${name}`);
  const { values, positionals } = parse(argv, options, true);
  const args = positionals.slice(1);
  const words = command.usage.split(" ").filter(Boolean);
  const tooFew = args.length < words.filter((word) => word.startsWith("<")).length;
  if (tooFew || (args.length > words.length && !command.usage.includes("...")))
    throw usageError(`too ${tooFew ? "few" : "many"} arguments. Usage: moonq ${name} ${command.usage}`);

  const call = new Call(args, values, terminal);
  try {
    await command.run(call);
  } finally {
    await call.close();
  }
}

/** Runs a command line, and gives the exit code. */
export async function main(argv: string[], host: Host): Promise<number> {
  const terminal = new Terminal(host, parse(argv, COMMON, false).values.json === true);
  try {
    await dispatch(argv, terminal);
    return 0;
  } catch (error) {
    // The reader has seen enough. This is the code of a process that SIGPIPE ended.
    if (Object(error).code === "EPIPE") return 141;
    terminal.error(error);
    return (error instanceof MoonqError && EXIT_CODES.find(([codes]) => codes.test(error.code))?.[1]) || 1;
  } finally {
    terminal.close();
  }
}
