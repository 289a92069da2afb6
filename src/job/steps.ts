import { AsyncLocalStorage } from "node:async_hooks";
import * as check from "../base/check.ts";
import { setTimeout } from "../base/clock.ts";
import { parseDelay } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft, JobInput } from "../record/draft.ts";
import { forbid } from "../record/job-options.ts";
import type { StoredJob } from "../store/record.ts";
import { checkAcyclic } from "../workflow/graph.ts";
import type { Context } from "./context.ts";
import type { Hold } from "./hold.ts";

type Kind = "step" | "sleep" | "runChildren";

/** The step whose function is running. It costs nothing until the first step. */
const inside = new AsyncLocalStorage<{ steps: Steps; name: string }>();

/**
 * The durable steps of one run of a handler. Each is stored as "<kind> <value>" under its name.
 *
 * A wait is a promise that never settles, so no `catch` can mistake it for an error or carry on past it.
 * The run ends once a wait is open and no step is under way: a step beside a sleep is never cut short.
 */
export class Steps {
  readonly #context: Context;
  readonly #job: StoredJob;
  readonly #hold: Hold;
  readonly #used = new Set<string>();
  #stored: Promise<Map<string, string>> | undefined;
  #underWay = 0;
  #waiting = false;
  #wakeAt: number | undefined;

  constructor(context: Context, job: StoredJob, hold: Hold) {
    this.#context = context;
    this.#job = job;
    this.#hold = hold;
  }

  step<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    return this.#run("step", name, async (stored) => {
      const { codec } = this.#context;
      if (stored === undefined) {
        stored = codec.encode(
          await inside.run({ steps: this, name }, check.callable(work, "a step")),
          `the value of the step "${name}"`,
        );
        await this.#save("step", name, stored);
      }
      // The first run gets the stored form too, so that it sees what a later one will.
      return { value: codec.decode(stored) as T };
    });
  }

  sleep(name: string, duration: unknown): Promise<void> {
    return this.#run("sleep", name, async (stored) => {
      const milliseconds = parseDelay(duration, "a sleep's duration");
      const { startedAt = 0, skipped = 0 } = this.#job.status;
      const wakeAt = stored ? Number(stored) : (await this.#context.port.now()) + milliseconds;
      if (!stored) await this.#save("sleep", name, String(wakeAt));
      else if (wakeAt === skipped) await this.#save("sleep", name, "0");
      if (stored && (wakeAt <= startedAt || wakeAt === skipped)) return { value: undefined };
      this.#wakeAt = Math.min(this.#wakeAt ?? wakeAt, wakeAt);
      return undefined;
    });
  }

  runChildren(name: string, children: readonly JobInput[]): Promise<unknown[]> {
    // They are read as at the call, but a run that finds the step stored has no use for them, valid or not.
    const drafting = (async () => this.#draftChildren(children))();
    drafting.catch(() => {});
    return this.#run("runChildren", name, async (stored) => {
      if (!stored) return (await this.#addChildren(name, await drafting)) ? undefined : { value: [] };
      const ids = JSON.parse(stored) as string[];
      const edges = await this.#context.port.dependencies(this.#job.id, ids, name);
      if (edges.some((edge) => edge.state === "pending")) return undefined;
      const broken = edges.find((edge) => edge.state !== "completed");
      if (broken) throw new MoonqError("DEPENDENCY_FAILED", broken.cause);
      return { value: edges.map((edge) => this.#context.codec.decode(edge.result)) };
    });
  }

  #draftChildren(children: readonly JobInput[]): Draft[] {
    const { id, options } = this.#job;
    const { group, heldGroups = [] } = options;
    const held =
      group && (group.ordered ?? (group.concurrency ?? 1) === 1) ? [...heldGroups, group.id] : heldGroups;
    const drafts = this.#context.drafter.draftAll(children);
    for (const child of drafts) {
      forbid(child.options, ["deduplication"], "on a child");
      if (held.length > 0) child.options = { ...child.options, heldGroups: held };
      const sameSlot = child.options.group && held.includes(child.options.group.id);
      if (sameSlot || child.id === id || child.options.dependsOn?.includes(id)) {
        throw new MoonqError(
          "INVALID_GRAPH",
          `the child "${child.name}" would wait for a job above it, which waits for it`,
        );
      }
    }
    checkAcyclic(drafts);
    return drafts;
  }

  /** Returns whether there are any. */
  async #addChildren(name: string, drafts: Draft[]): Promise<boolean> {
    if (drafts.length === 0) return false;
    const text = `runChildren ${JSON.stringify(drafts.map((draft) => draft.id))}`;
    await this.#context.port.addChildren(drafts, {
      id: this.#job.id,
      lock: this.#hold.lock,
      step: name,
      text,
    });
    return true;
  }

  #save(kind: Kind, step: string, value: string): Promise<void> {
    return this.#context.port.annotate(
      { id: this.#job.id, lock: this.#hold.lock, kind: "step", step },
      `${kind} ${value}`,
    );
  }

  async #load(kind: Kind, name: string): Promise<string | undefined> {
    if (this.#used.has(check.text(name, "a step's name"))) {
      throw new MoonqError("INVALID_CALL", `the step name ${MoonqError.show(name)} is used twice in one run`);
    }
    this.#used.add(name);
    if (!this.#job.status.steps) return undefined;
    this.#stored ??= this.#context.port.notes(this.#job.id, "step:").then((notes) => new Map(notes));
    const stored = (await this.#stored).get(name);
    if (stored === undefined || stored.startsWith(`${kind} `)) return stored?.slice(kind.length + 1);
    const was = stored.slice(0, stored.indexOf(" "));
    throw new MoonqError(
      "INVALID_CALL",
      `${MoonqError.show(name)} is a ${kind} now, but was a ${was} in an earlier run`,
    );
  }

  /** `body` gives the step's value, or nothing if the job has to wait. */
  async #run<T>(
    kind: Kind,
    name: string,
    body: (stored?: string) => Promise<{ value: T } | undefined>,
  ): Promise<T> {
    if (this.#hold.suspended) return new Promise(() => {});
    const outer = inside.getStore();
    if (kind !== "step" && outer?.steps === this) {
      // The wait would never end, nor the step, for which the run waits.
      const message = `the ${kind} ${MoonqError.show(name)} is inside the step ${MoonqError.show(outer.name)}: move it out`;
      throw new MoonqError("INVALID_CALL", message);
    }
    this.#underWay++;
    try {
      const stored = await this.#load(kind, name);
      this.#hold.signal.throwIfAborted();
      const done = await body(stored);
      if (done) return done.value;
      this.#waiting = true;
    } finally {
      this.#underWay--;
      // A turn of the event loop lets the code after a finished step begin its next one.
      if (this.#waiting) setTimeout(() => this.#underWay === 0 && this.#hold.suspend?.(this.#wakeAt), 0);
    }
    return new Promise(() => {});
  }
}
