import type { Suspension } from "../store/exchange.ts";

/** A number, or a JSON object of at most 16 KiB. */
export type Progress = number | object;

/** A worker's hold on the job that it runs. */
export interface Hold {
  readonly lock: string;
  readonly signal: AbortSignal;
  readonly closing: boolean;
  readonly suspended: boolean;
  /** The handler has returned or thrown and Redis knows: listeners may then use the job as anyone may. */
  readonly settled?: boolean;
  /** Its handler has other jobs too, which a wait would leave hanging. */
  readonly batched?: boolean;
  /** Ends the run, to go on when the job's children have finished and one of its other waits has. */
  suspend?(suspension: Suspension): void;
  /** The handler has gone on after the run had ended in a wait. */
  wentOn?(): void;
  progressed(progress: Progress): void;
}
