import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { addTogether, type Parent } from "./adds.ts";
import { lockError } from "./lock-error.ts";
import { inspect, readJob, readNotes } from "./reads.ts";
import type { JobState, StoredJob } from "./record.ts";
import type { Store } from "./store.ts";
import { waitersOf } from "./waiters.ts";

export interface Annotation {
  id: string;
  kind: "progress" | "log" | "data" | "step";
  lock?: string;
  step?: string;
  resolved?: boolean;
}

/** What a job was last told of a dependency. The texts are still encoded. */
export interface Edge {
  id: string;
  state: "pending" | "completed" | "failed" | "cancelled" | "removed";
  result: string;
  data: string;
  cause: string;
}

/** All that a Job asks of the store. It is asynchronous and plain data, so a child process can use it too. */
export interface JobPort {
  now(): Promise<number>;
  state(id: string): Promise<JobState | undefined>;
  job(id: string): Promise<StoredJob | undefined>;
  notes(id: string, prefix: string): Promise<[string, string][]>;
  dependencies(id: string, ids: readonly string[]): Promise<Edge[]>;
  annotate(annotation: Annotation, text: string): Promise<void>;
  addChildren(drafts: Draft[], parent: Parent): Promise<void>;
  result(id: string, options: { timeout?: number; signal?: AbortSignal }): Promise<string>;
}

function toEdge([id, text]: [string, string | null]): Edge {
  const [state = "removed", first = "", data = ""] = text?.split("\n") ?? [];
  const completed = state === "completed";
  const cause = !completed && first ? JSON.parse(first) : `dependency "${id}" is ${state}`;
  return { id, state: state as Edge["state"], result: completed ? first : "", data, cause };
}

export function jobPort(store: Store): JobPort {
  return {
    now: async () => store.now(),
    state: async (id) => (await inspect<{ state?: JobState }>(store, "state", { id })).state,
    job: (id) => readJob(store, id),
    notes: async (id, prefix) =>
      (await readNotes(store, id, prefix)).map(([name, text]) => [name, text ?? ""]),
    dependencies: async (id, names) => (await readNotes(store, id, "edge:in:", { names })).map(toEdge),
    async annotate(annotation, text) {
      const { refused, detail } = (await store.call("annotate", annotation, { texts: [text], ordered: true }))
        .answer;
      if (refused === "lock") throw lockError(annotation.id, detail);
      if (refused) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(annotation.id)}`);
    },
    async addChildren(drafts, parent) {
      await addTogether(store, drafts, parent);
    },
    result: (id, options) => waitersOf(store).wait(options, id),
  };
}
