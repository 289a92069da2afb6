import { type JobOptions, MoonqError } from "../../index.ts";
import { type Call, type Command, usageError, withExtent } from "./command.ts";
import { type Line, openInput, readLines } from "./lines.ts";
import { flawOf, readPayloads } from "./payloads.ts";
import { count, plural } from "./text.ts";

const BATCH = 1000;

function parseArgument(text: string, name: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw MoonqError.invalid(name, `JSON in the shell's quotes, such as '{"a":1}'`, text, "INVALID_DATA");
  }
  const flaw = flawOf(text);
  if (flaw) throw new MoonqError("INVALID_DATA", `${name}: ${flaw}`);
  return value;
}

function jobOptions(call: Call): JobOptions {
  const opts = parseArgument(call.text("opts") ?? "{}", "--opts");
  if (typeof opts !== "object" || opts === null || Array.isArray(opts))
    throw MoonqError.invalid("--opts", "a JSON object", opts);
  const flags: JobOptions = {
    jobId: call.text("id"),
    delay: call.duration("delay"),
    priority: call.integer("priority", -1e13, 1e13),
    attempts: call.integer("attempts", 1),
    reference: call.text("reference"),
  };
  return { ...opts, ...Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined)) };
}

async function readFile(call: Call, path: string): Promise<unknown[]> {
  const file = await openInput(call, path);
  const lines: Line[] = [];
  try {
    await call.terminal.progress("Reading", async (advance) => {
      for await (const line of readLines(file)) {
        lines.push(line);
        advance();
      }
    });
    // More likely the work of a command that failed than a list of no payloads, which is [].
    if (lines.length === 0) throw new MoonqError("INVALID_FILE", "the file is empty");
    return readPayloads(lines);
  } catch (error) {
    throw withExtent(error, "nothing was added");
  }
}

async function addFile(call: Call, name: string, path: string, opts: JobOptions): Promise<void> {
  if (call.args.length > 2) throw usageError("give either the data or --file");
  if (opts.jobId !== undefined) throw usageError("the jobs of a file cannot share one id");
  const queue = call.queue();
  const payloads = await readFile(call, path);
  let added = 0;
  const addAll = async (advance: (by: number) => void): Promise<void> => {
    for (let from = 0; from < payloads.length; from += BATCH) {
      const batch = payloads.slice(from, from + BATCH).map((data) => ({ name, data, opts }));
      const jobs = await queue.addBulk(batch).catch((error: unknown) => {
        if (from === 0) throw error;
        const extent = `the first ${count(from)} payloads were added, and some of the next ${count(batch.length)} may be`;
        throw withExtent(error, extent);
      });
      added += jobs.filter((job) => !job.duplicate).length;
      advance(jobs.length);
    }
  };
  await call.terminal.progress("Adding", addAll, payloads.length);
  const duplicates = payloads.length - added;
  await call.terminal.result({ added, duplicates }, [
    `Added ${plural(added, "job")}${duplicates > 0 ? `, and left out ${plural(duplicates, "duplicate")}` : ""}.`,
  ]);
}

export const add: Command = {
  usage: "<queue> <name> [data]",
  summary: "Add a job with JSON data, or one for each payload of a file",
  options: {
    file: ["FILE", 'A JSON array or JSON Lines of payloads; "-" is standard input'],
    id: ["ID", "The job's id. Adding it again changes nothing"],
    delay: ["DURATION", "How long to wait before it may start"],
    priority: ["N", "Lower runs first. Default 0"],
    attempts: ["N", "How many times it may run. Default 1"],
    reference: ["TEXT", "A key to list and cancel it by"],
    opts: ["JSON", "Any other job options"],
  },
  async run(call) {
    const [, name = "", data = "{}"] = call.args;
    const opts = jobOptions(call);
    const path = call.text("file");
    if (path !== undefined) return addFile(call, name, path, opts);
    const job = await call.queue().add(name, parseArgument(data, "the data"), opts);
    if (job.duplicate && !call.terminal.json) call.terminal.note("The job was there already.");
    await call.terminal.result(job, [job.id]);
  },
};
