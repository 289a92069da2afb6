import { JOB_STATES, type JobState, MoonqError, type Queue } from "../../index.ts";
import { count, plural, span } from "../words/index.ts";
import { type Call, type Command, OLDER_THAN, usageError, YES } from "./command.ts";

const PAST = { retry: "retried", cancel: "cancelled", remove: "removed", promote: "promoted" } as const;
const ONGOING = {
  retry: "Retrying",
  cancel: "Cancelling",
  remove: "Deleting",
  promote: "Promoting",
} as const;

type Action = keyof typeof PAST;

/** Whether a change of state is the one that an action brings. */
const FOLLOWED: Record<Action, (from: string, to: string) => boolean> = {
  retry: (from) => from === "failed" || from === "cancelled",
  cancel: (_, to) => to === "cancelled",
  promote: (from) => from === "delayed",
  remove: (_, to) => to === "unknown",
};

function report({ terminal }: Call, action: Action, total: number): Promise<void> {
  const verb = PAST[action].replace(/^./, (letter) => letter.toUpperCase());
  return terminal.result({ [PAST[action]]: total }, [`${verb} ${plural(total, "job")}.`]);
}

function refusal(action: Action, id: string, state: string): string {
  const held = action === "retry" && (state === "failed" || state === "cancelled");
  const why = held
    ? "retry the dependency that stopped it, or free its deduplication id"
    : `its state is ${state}`;
  return `cannot ${action} job ${MoonqError.show(id)}: ${why}`;
}

/** Acts on the jobs that the arguments name, unless one of them is missing. */
async function actOnEach(call: Call, action: Action, question?: (jobs: string) => string): Promise<void> {
  const queue = await call.existingQueue();
  /** Only the states are kept: the jobs may be large. */
  const found = new Map<string, JobState>();
  for (const id of call.args.slice(1)) {
    const job = await queue.getJob(id);
    if (!job)
      throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}; nothing was changed`);
    found.set(id, job.state);
  }
  const jobs = found.size === 1 ? `job ${MoonqError.show(call.args[1])}` : plural(found.size, "job");
  if (question) await call.confirm(question(`${jobs} of ${MoonqError.show(queue.name)}`));
  const refused: [id: string, before: JobState][] = [];
  for (const [id, before] of found) if (!(await queue[action](id))) refused.push([id, before]);
  const refusals: string[] = [];
  for (const [id, before] of refused) {
    const state = (await queue.getJob(id))?.state ?? "unknown";
    // It may have gone along with a dependency that was named too.
    const followed = state !== before && FOLLOWED[action](before, state);
    if (!followed) refusals.push(refusal(action, id, state));
  }
  await report(call, action, found.size - refusals.length);
  if (refusals.length > 0) throw new MoonqError("WRONG_STATE", refusals.join("; "));
}

/** A sweep tells nothing until it ends, so its progress is read from how a state's count moves. */
async function sweep(
  call: Call,
  action: Action,
  queue: Queue,
  state: JobState,
  work: () => Promise<number>,
): Promise<void> {
  let last = (await queue.getJobCounts())[state];
  const total = await call.terminal.progress(ONGOING[action], (advance) => {
    const look = async (): Promise<void> => {
      const now = (await queue.getJobCounts())[state];
      advance(Math.abs(last - now));
      last = now;
    };
    const timer = setInterval(() => look().catch(() => {}), 200);
    return work().finally(() => clearInterval(timer));
  });
  await report(call, action, total);
}

function checkTarget(call: Call, option: string): void {
  if (call.has(option) === call.args.length > 1)
    throw usageError(`give either the ids of jobs or --${option}`);
}

export const retry: Command = {
  usage: "<queue> [id...]",
  summary: "Run failed or cancelled jobs again",
  options: {
    all: ["", "Retry every failed job"],
    name: ["NAME", "With --all: only those of this name"],
    ...YES,
  },
  async run(call) {
    checkTarget(call, "all");
    const name = call.text("name");
    if (name !== undefined && !call.has("all")) throw usageError("--name goes with --all");
    if (!call.has("all")) return actOnEach(call, "retry");
    const queue = await call.existingQueue();
    const failed = await call.terminal.progress("Counting", () => queue.countJobs({ state: "failed", name }));
    if (failed === 0) return report(call, "retry", 0);
    const named = name === undefined ? "" : ` named ${MoonqError.show(name)}`;
    await call.confirm(`Retry ${plural(failed, "failed job")}${named} of ${MoonqError.show(queue.name)}?`);
    await sweep(call, "retry", queue, "failed", () => queue.retryAll({ name }));
  },
};

export const cancel: Command = {
  usage: "<queue> [id...]",
  summary: "Cancel unfinished jobs, and all that depends on them",
  options: { reference: ["TEXT", "Cancel every unfinished job of this reference"], ...YES },
  async run(call) {
    checkTarget(call, "reference");
    const reference = call.text("reference");
    if (reference === undefined)
      return actOnEach(call, "cancel", (jobs) => `Cancel ${jobs}, with any dependents?`);
    const queue = await call.existingQueue();
    await call.confirm(
      `Cancel every unfinished job of ${MoonqError.show(queue.name)} with the reference ${MoonqError.show(reference)}?`,
    );
    await sweep(call, "cancel", queue, "cancelled", () => queue.cancel({ reference }));
  },
};

export const promote: Command = {
  usage: "<queue> <id...>",
  summary: "Make delayed jobs ready now",
  run: (call) => actOnEach(call, "promote"),
};

export const remove: Command = {
  usage: "<queue> <id...>",
  summary: "Delete jobs that are not running",
  options: YES,
  run: (call) => actOnEach(call, "remove", (jobs) => `Delete ${jobs} for good?`),
};

export const clean: Command = {
  usage: "<queue>",
  summary: "Delete the jobs of one state",
  options: {
    state: ["STATE", "Required: any state but active"],
    ...OLDER_THAN,
    ...YES,
  },
  async run(call) {
    const state = call.state(JOB_STATES.filter((candidate) => candidate !== "active"));
    const olderThan = call.duration("older-than");
    const queue = await call.existingQueue();
    const total = count((await queue.getJobCounts())[state]);
    const jobs = `the jobs of ${MoonqError.show(queue.name)} in the state ${state}`;
    const which = olderThan ? `that are older than ${span(olderThan, 5)} (at most ${total})` : `(${total})`;
    await call.confirm(`Delete ${jobs} ${which} for good?`);
    await sweep(call, "remove", queue, state, () => queue.clean({ state, olderThan }));
  },
};
