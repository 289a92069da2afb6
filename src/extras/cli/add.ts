import { type JobOptions, MoonqError } from "../../index.ts";
import { count, plural } from "../words/index.ts";
import { type Call, type Command, usageError, withExtent } from "./command.ts";
import { type Line, openInput, parseLine } from "./lines.ts";
import { checkPayloads, FORMATS, type Format, flawOf, openPayloads, type PayloadFile } from "./payloads.ts";
import { hasPipedInput } from "./piped-input.ts";

/** A batch ends at this many payloads, or at this many characters. */
const BATCH = 1000;
const BATCH_LENGTH = 500_000;

const UNREAD_INPUT =
  "standard input was not read, so one job was added with the data {}. " +
  "Pass --file - to add a job for each payload, or '{}' if this was meant.";

export function parseArgument(text: string, name: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw MoonqError.invalid(name, `JSON in the shell's quotes, such as '{"a":1}'`, text, "INVALID_DATA");
  }
  const flaw = flawOf(text, value);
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

function declaredFormat(call: Call): Format | undefined {
  const text = call.text("format");
  const format = FORMATS.find((known) => known === text);
  if (text !== undefined && !format) throw MoonqError.invalid("--format", FORMATS.join(" or "), text);
  return format;
}

/** Reads the whole file once, and keeps nothing of it but the count. */
async function checkFile(call: Call, path: string): Promise<[payloads: PayloadFile, total: number]> {
  const format = declaredFormat(call);
  try {
    const file = await openInput(call, path);
    return await call.terminal.progress("Checking", async (advance) => {
      const payloads = await openPayloads(file, path, format);
      return [payloads, await checkPayloads(payloads, advance)];
    });
  } catch (error) {
    throw withExtent(error, "nothing was added");
  }
}

async function* inBatches(lines: AsyncIterable<Line>): AsyncGenerator<unknown[]> {
  const batch: unknown[] = [];
  let length = 0;
  for await (const line of lines) {
    batch.push(parseLine(line));
    length += line.text.length;
    if (batch.length < BATCH && length < BATCH_LENGTH) continue;
    yield batch.splice(0);
    length = 0;
  }
  if (batch.length > 0) yield batch;
}

async function addFile(call: Call, name: string, path: string, opts: JobOptions): Promise<void> {
  if (call.args.length > 2) throw usageError("give either the data or --file");
  if (opts.jobId !== undefined) throw usageError("the jobs of a file cannot share one id");
  const queue = call.queue();
  const [payloads, total] = await checkFile(call, path);
  if (payloads.remark) call.terminal.warn(payloads.remark);
  let [added, done, underWay] = [0, 0, 0];
  const addAll = async (advance: (by: number) => void): Promise<void> => {
    for await (const batch of inBatches(payloads.read())) {
      underWay = batch.length;
      const jobs = await queue.addBulk(batch.map((data) => ({ name, data, opts })));
      added += jobs.filter((job) => !job.duplicate).length;
      [done, underWay] = [done + jobs.length, 0];
      advance(jobs.length);
    }
  };
  await call.terminal.progress("Adding", addAll, total).catch((error: unknown) => {
    const unsure = underWay > 0 ? `, and some of the next ${count(underWay)} may be` : "";
    throw done === 0 ? error : withExtent(error, `the first ${count(done)} payloads were added${unsure}`);
  });
  const duplicates = done - added;
  await call.terminal.result({ added, duplicates }, [
    `Added ${plural(added, "job")}${duplicates > 0 ? `, and left out ${plural(duplicates, "duplicate")}` : ""}.`,
  ]);
}

export const add: Command = {
  usage: "<queue> <name> [data]",
  summary: "Add a job with JSON data, or one for each payload of a file",
  options: {
    file: ["FILE", 'Payloads as a JSON array, JSON Lines or CSV, gzipped or not; "-" is standard input'],
    format: ["FORMAT", 'Of the file: "json" or "csv". Default: by its content'],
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
    if (call.has("format")) throw usageError("--format needs --file");
    const job = await call.queue().add(name, parseArgument(data, "the data"), opts);
    if (job.duplicate && !call.terminal.json) call.terminal.note("The job was there already.");
    if (call.args.length < 3 && (await hasPipedInput(call.terminal.host))) call.terminal.warn(UNREAD_INPUT);
    await call.terminal.result(job, [job.id]);
  },
};
