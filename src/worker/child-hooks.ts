// Passes the adds of runChildren through a worker's hooks. They come as drafts, as a child process sends them too.
import { MoonqError } from "../base/moonq-error.ts";
import { type AddHook, throughHooks } from "../job/add-hooks.ts";
import { childrenText, draftChildren } from "../job/children.ts";
import { contextOf, type StoreContext } from "../job/context.ts";
import { Job } from "../job/job.ts";
import { withText } from "../job/stored-steps.ts";
import type { Draft, JobInput } from "../record/draft.ts";
import { addTogether, type Parent } from "../store/adds.ts";
import { lockError } from "../store/lock-error.ts";
import { storedFrom } from "../store/record.ts";

function inputOf({ codec, queueName }: StoreContext, { name, data, options, queue }: Draft): JobInput {
  if (codec.lacksSerializerFor(data))
    throw new MoonqError("INVALID_OPTION", "the processor file has a serializer, and its worker has none");
  const { results: _results, heldGroups: _heldGroups, ...opts } = structuredClone(options);
  return { name, data: codec.decode(data), opts, ...(queue !== queueName && { queue }) };
}

async function add(
  context: StoreContext,
  before: Draft[],
  inputs: readonly JobInput[],
  parent: Parent,
): Promise<Job[]> {
  const stored = await context.port.job(parent.id);
  if (!stored) throw lockError(parent.id, undefined);
  const drafts = draftChildren(context, stored, inputs).map((draft, i) => {
    // The hook has seen null where the data had a resultOf.
    const { results } = (before[i] as Draft).options;
    return results ? { ...draft, options: { results, ...draft.options } } : draft;
  });
  const text = withText(parent.text, childrenText(drafts, context.queueName));
  const { addedAt, duplicates } = await addTogether(context.store, drafts, { ...parent, text });
  return drafts.map((draft, i) => {
    const job = new Job(contextOf(context, draft.queue), storedFrom(draft, addedAt));
    return Object.assign(job, { duplicate: duplicates?.has(i) ?? false });
  });
}

function refuseRepeat(): never {
  throw new MoonqError("INVALID_CALL", "an add hook has called next again for children that are added");
}

/** A context whose jobs add their children through `hooks`, as these stand at the time. */
export function withChildHooks(context: StoreContext, hooks: readonly AddHook[]): StoreContext {
  async function addChildren(drafts: Draft[], parent: Parent): Promise<void> {
    if (hooks.length === 0) return context.port.addChildren(drafts, parent);
    let adding: Promise<unknown> | undefined;
    const inputs = drafts.map((draft) => inputOf(context, draft));
    await throughHooks(hooks, inputs, (jobs) => {
      const again = (): Promise<Job[]> => add(context, drafts, jobs, parent);
      // A hook may try again after a failure.
      const added = adding ? adding.then(refuseRepeat, again) : again();
      adding = adding ? adding.catch(() => added) : added;
      adding.catch(() => {});
      return added;
    });
    // The parent would wait for nothing, and come here again without end.
    if (!adding) throw new MoonqError("INVALID_CALL", "an add hook must call next for the children of a job");
    await adding;
  }
  return { ...context, port: { ...context.port, addChildren } };
}
