// The jobs that handlers in this process are running, so that a call from anywhere can reach the run.
import type { Job as NativeJob } from "../../index.ts";

export interface Run {
  readonly native: NativeJob;
  /** Whether it has been taken out of the active state, once a call that tries to has ended. */
  moved?: Promise<boolean>;
  /** Whether it has been given children since it started. */
  hasNewChildren?: boolean;
}

/** One worker's. */
export interface Runs {
  readonly qualifiedName: string;
  readonly byId: Map<string, Run>;
}

export const workersRuns = new Set<Runs>();

export function runsOf(qualifiedName: string, id: string): Run[] {
  return [...workersRuns].flatMap(
    (runs) => (runs.qualifiedName === qualifiedName && runs.byId.get(id)) || [],
  );
}
