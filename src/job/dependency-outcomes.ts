import type { FailurePolicy } from "../record/job-options.ts";
import { absolute, addressOf, type JobRef } from "../record/job-ref.ts";
import { type Edge, toEdge } from "../store/job-port.ts";
import { farEndOf } from "../store/outlines.ts";
import type { Context } from "./context.ts";

/** What a job was last told of one of its dependencies. */
export interface DependencyOutcome<TResult = unknown> extends JobRef {
  state: Edge["state"];
  result?: TResult;
  /** Why it has failed, was cancelled or is gone. */
  reason?: string;
  /** The `failurePolicy` of one that has failed. */
  policy?: FailurePolicy;
}

async function readAsTold({ port, codec, queueName }: Context, id: string): Promise<DependencyOutcome[]> {
  const outcomes = new Map<string, DependencyOutcome>();
  for (const [name, text] of await port.notes(id, "edge:in")) {
    const { dependency, state, result, cause, policy } = toEdge(farEndOf(name, queueName), text);
    const address = addressOf(dependency, queueName);
    // Two adds may each have made an edge to one job of another queue.
    if (outcomes.get(address)?.state === "pending") continue;
    const outcome: DependencyOutcome = { ...absolute(dependency, queueName), state };
    if (state === "completed") outcome.result = codec.decode(result);
    else if (state !== "pending" && state !== "detached") outcome.reason = cause;
    outcomes.set(address, policy ? { ...outcome, policy } : outcome);
  }
  return [...outcomes.values()];
}

/** A dependency that has ended in another queue reads as ended, even while its news is on the way. */
export async function readOutcomes(context: Context, id: string): Promise<DependencyOutcome[]> {
  const outcomes = await readAsTold(context, id);
  const awaited = outcomes.filter(({ state, queue }) => state === "pending" && queue !== context.queueName);
  if (awaited.length === 0) return outcomes;
  await context.port.fetchNews([...new Set(awaited.map(({ queue }) => queue))]);
  return readAsTold(context, id);
}
