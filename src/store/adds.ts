import { performance } from "../base/clock.ts";
import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { absolute, addressOf, escapeQueue, JobMap, type JobRef } from "../record/job-ref.ts";
import { AddBatch } from "./add-batch.ts";
import { AddPlan, type PlannedCall } from "./add-plan.ts";
import { callUntilFree } from "./busy-id.ts";
import { lockError } from "./lock-error.ts";
import type { Reply, Script } from "./script.ts";
import type { CallOptions, Store } from "./store.ts";

/** The running job that is adding children, and the step that records it. */
export interface Parent {
  id: string;
  lock: string;
  step: string;
  text: string;
}

export interface Added {
  addedAt: number;
  /** By position among the drafts, the id of the job that was there already. */
  duplicates: Map<number, string> | undefined;
}

export interface AddAnswer {
  addedAt: string;
  duplicates?: [position: number, id: string][];
  /** The positions of the jobs that were left out: those that are `full` for want of room, the others for a busy id. */
  skipped?: number[];
  full?: number[];
  maxSize?: number;
}

export function queueFull({ name }: Store, maxSize: number | undefined): MoonqError {
  const message = `the queue ${MoonqError.show(name)} takes no more than ${maxSize} unfinished jobs, and has no room for this add`;
  return new MoonqError("QUEUE_FULL", message);
}

/** Makes a call that adds jobs all or none, and turns the refusals that any add can get into errors. */
export async function callAdding(
  store: Store,
  script: Script,
  request: object,
  options: CallOptions,
): Promise<Reply<AddAnswer>> {
  const reply = await callUntilFree<AddAnswer>(store, script, request, options);
  const { refused, detail } = reply.answer;
  if (refused === "dependency") {
    const message = `dependsOn names ${MoonqError.show(detail)}, and there is no such job in the queue ${MoonqError.show(store.name)}`;
    throw new MoonqError("UNKNOWN_DEPENDENCY", message);
  }
  if (refused === "dependent") {
    const message = `neededBy names ${MoonqError.show(detail)}, and there is no such job in the queue ${MoonqError.show(store.name)}`;
    throw new MoonqError("JOB_NOT_FOUND", message);
  }
  if (refused === "full") throw queueFull(store, reply.answer.maxSize);
  if (refused === "abandoned")
    throw new MoonqError("REDIS_UNAVAILABLE", "the add was interrupted, and nothing was added");
  return reply;
}

export function addedOf({ answer }: Reply<AddAnswer>): Added {
  const duplicates =
    answer.duplicates && new Map(answer.duplicates.map(([position, id]) => [position - 1, id]));
  return { addedAt: Number(answer.addedAt), duplicates };
}

/** The job that `neededBy` names. Its queue decides the add, so there can be only one. */
function dependentOf(drafts: Draft[]): JobRef | undefined {
  const named = drafts.flatMap(({ queue, options }) =>
    options.neededBy ? [absolute(options.neededBy, queue)] : [],
  );
  const [dependent] = named;
  if (!dependent) return undefined;
  const isIt = new JobMap<true>();
  isIt.add(dependent, true);
  const other = named.find((each) => !isIt.get(each, ""));
  if (other) {
    const both = [dependent, other].map((each) => MoonqError.show(addressOf(each))).join(" and ");
    throw new MoonqError("INVALID_GRAPH", `the jobs of one add must have the same neededBy, got ${both}`);
  }
  if (
    drafts.some(({ queue, id, options }) =>
      [id, ...(options.dependsOn ?? [])].some((each) => isIt.get(each, queue)),
    )
  )
    throw new MoonqError(
      "INVALID_GRAPH",
      `neededBy names ${MoonqError.show(dependent.id)}, which the add has or depends on`,
    );
  return dependent;
}

/** The share of `requestTimeout` after which a gate hears that its add goes on in another queue. */
const KEEP_ALIVE_SHARE = 1 / 10;

/** The calls of one add, which takes effect with the last. lua/features/gates.lua says how. */
class GatedAdd {
  readonly #home: Store;
  readonly #drafts: Draft[];
  readonly #parent: (Partial<Parent> & { id: string }) | undefined;
  readonly #plan: AddPlan;
  readonly #id = randomId();
  /** For each queue that has a gate, how many calls that has had, and when the latest. */
  readonly #gates = new Map<string, { calls: number; calledAt: number }>();
  readonly #added: Added = { addedAt: 0, duplicates: undefined };
  #isGated = false;
  #isDeciding = false;

  constructor(home: Store, drafts: Draft[], parent: Parent | undefined) {
    this.#home = home;
    this.#drafts = drafts;
    const dependent = parent ? { queue: home.name, id: parent.id } : dependentOf(drafts);
    this.#parent = parent ?? dependent;
    this.#plan = new AddPlan(drafts, dependent, parent !== undefined);
  }

  async run(): Promise<Added> {
    const plan = this.#plan;
    const calls = plan.calls();
    this.#isGated = calls.length > 1 || plan.hasLateCalls;
    try {
      await this.#sendAll(calls, !plan.hasLateCalls);
      if (plan.hasLateCalls) {
        const duplicates = new Set([...(this.#added.duplicates?.keys() ?? [])].map((i) => this.#drafts[i]));
        await this.#sendAll(
          plan.lateCalls((draft) => duplicates.has(draft)),
          true,
        );
      }
      return this.#added;
    } catch (error) {
      throw await this.#giveUp(error as MoonqError);
    }
  }

  async #sendAll(calls: PlannedCall[], decides: boolean): Promise<void> {
    for (const call of calls) {
      await this.#keepAlive(call.queue);
      this.#isDeciding = decides && call === calls.at(-1);
      await this.#send(call);
    }
  }

  async #keepAlive(nextQueue: string): Promise<void> {
    const silentSince = performance.now() - this.#home.timeout * KEEP_ALIVE_SHARE;
    const silent = [...this.#gates].filter(
      ([queue, gate]) => queue !== nextQueue && gate.calledAt < silentSince,
    );
    await Promise.all(silent.map(([queue]) => this.#send({ queue, batch: new AddBatch(), positions: [] })));
  }

  /** What the next call to a queue says of its gate. A queue that gets no job has none. */
  #gateOf(queue: string): object | undefined {
    const { decider, others } = this.#plan;
    if (!this.#isGated || (queue !== decider && !others.includes(queue))) return undefined;
    const index = this.#gates.get(queue)?.calls ?? 0;
    this.#gates.set(queue, { calls: index + 1, calledAt: performance.now() });
    const gate = {
      id: this.#id,
      life: this.#home.timeout * 2,
      index,
      state: this.#isDeciding ? "open" : "filling",
    };
    if (index > 0 || others.length === 0) return gate;
    return queue === decider
      ? { ...gate, others: others.map(escapeQueue) }
      : { ...gate, decider: escapeQueue(decider) };
  }

  async #send({ queue, batch, positions }: PlannedCall): Promise<void> {
    const store = this.#home.peer(queue);
    const decides = queue === this.#plan.decider;
    const parent = decides ? this.#parent : undefined;
    const { children, remoteChildren: remote } = batch;
    const request = {
      ...batch.request(),
      linked: true,
      token: this.#plan.spansQueues ? this.#id : undefined,
      parent: parent && { id: parent.id, lock: parent.lock, step: parent.step, children, remote },
      forParent: this.#parent?.lock ? true : undefined,
      gate: this.#gateOf(queue),
    };
    const texts = parent?.text && this.#isDeciding ? [...batch.records, parent.text] : batch.records;
    const reply = await callAdding(store, "add", request, {
      texts,
      ordered: true,
      durable: this.#isDeciding || !decides,
    });
    if (parent && reply.answer.refused === "lock") throw lockError(parent.id, reply.answer.detail);
    const { addedAt, duplicates } = addedOf(reply);
    this.#added.addedAt = addedAt;
    for (const [i, id] of duplicates ?? [])
      this.#added.duplicates = (this.#added.duplicates ?? new Map()).set(positions[i], id);
    // The jobs are safe by now: if this client cannot finish releasing them, a worker will.
    if (reply.answer.unsettled && this.#isDeciding) await store.settle().catch(() => {});
  }

  /** Takes back what has been staged, if Redis is there, and gives the error to reject with. */
  async #giveUp(error: MoonqError): Promise<MoonqError> {
    const { code, cause } = error;
    const { decider, others } = this.#plan;
    if (this.#isGated && code !== "OUTCOME_UNKNOWN" && code !== "REDIS_UNAVAILABLE" && code !== "CLOSED") {
      const store = this.#home.peer(decider);
      const gate = { id: this.#id, state: "abandoned" };
      await store.callAndSettle("add", { linked: true, gate }).catch(() => {});
      // The gate may have closed by itself, or in a call whose reply said nothing of its letters.
      await store.peers.deliver(store, others.map(escapeQueue));
    }
    if (this.#isDeciding || (code !== "OUTCOME_UNKNOWN" && code !== "NOT_DURABLE")) return error;
    const what =
      code === "NOT_DURABLE"
        ? `a part of the add was not confirmed (${error.message})`
        : "Redis stopped answering partway";
    return new MoonqError("REDIS_UNAVAILABLE", `${what}, and none of the jobs was added`, { cause });
  }
}

/** Adds jobs and their edges to any queues, all or none: in one call if they fit, and otherwise through gates. */
export async function addTogether(store: Store, drafts: Draft[], parent?: Parent): Promise<Added> {
  return new GatedAdd(store, drafts, parent).run();
}
