// Reads what a graph shows of jobs, without their data.
import { distinct, JobMap, type JobRef, parseAddress } from "../record/job-ref.ts";
import { readNotes, survey } from "./reads.ts";
import type { JobState } from "./record.ts";
import { items } from "./script.ts";
import type { Store } from "./store.ts";

export interface Outline {
  name: string;
  state: JobState;
  /** The edge that its status has, if any. */
  outward?: string;
  /** The names of its edges' notes after "edge:", unless there are many. */
  edges?: string[];
}

export interface Edges {
  dependencies: JobRef[];
  dependents: JobRef[];
}

/** Of those of the jobs that exist. */
export async function readOutlines(store: Store, refs: JobRef[]): Promise<JobMap<Outline>> {
  const outlines = new JobMap<Outline>();
  const readQueue = async (queue: string): Promise<void> => {
    const ids = refs.filter((ref) => ref.queue === queue).map(({ id }) => id);
    while (ids.length > 0) {
      const answer = await survey<{ items: (Outline | false)[] }>(store.peer(queue), "outlines", { ids });
      for (const outline of answer.items) {
        const id = ids.shift() as string;
        if (outline) outlines.add({ queue, id }, outline);
      }
    }
  };
  await Promise.all([...new Set(refs.map(({ queue }) => queue))].map(readQueue));
  return outlines;
}

/** The rest of an edge's name is ":<id>" or, for a job of another queue, "@<token>:<address>". */
export function farEndOf(rest: string, queue: string): JobRef {
  return rest.startsWith(":")
    ? { queue, id: rest.slice(1) }
    : parseAddress(rest.slice(rest.indexOf(":") + 1));
}

/** All of a job's edges, or a little over `most` in each direction. */
export async function readEdges(store: Store, id: string, outline: Outline, most?: number): Promise<Edges> {
  const ends = async (direction: string, more: string[]): Promise<JobRef[]> => {
    const rests = outline.edges
      ? items(outline.edges).flatMap((name) =>
          name.startsWith(direction) ? [name.slice(direction.length)] : [],
        )
      : (await readNotes(store, id, `edge:${direction}`, { namesOnly: true, most })).map(([rest]) => rest);
    // Two steps of a job may each have an edge, with a token of its own, to one child.
    return distinct(rests.concat(more).map((rest) => farEndOf(rest, store.name))) as JobRef[];
  };
  const outward = outline.outward ? [`@${outline.outward}`] : [];
  return { dependencies: await ends("in", []), dependents: await ends("out", outward) };
}
