// Replaces a fleet's processes one at a time, and then puts the old ones back, while jobs keep coming.
import assert from "node:assert/strict";
import type { Job, JobOptions } from "../../src/index.ts";
import { Ledger } from "./ledger.ts";
import { range, type SharedQueue, type Side, until } from "./shared-queue.ts";

const RUNS_PER_STEP = 800;
const BACKLOG = 400;

function optionsOf(n: number): JobOptions {
  const kinds: JobOptions[] = [
    { jobId: `own-${n}`, attempts: 3, backoff: { type: "exponential", delay: 10 } },
    { priority: (n % 3) - 1 },
    { delay: n % 50 },
    { group: { id: `serial-${n % 7}` } },
    { group: { id: "wide", concurrency: 4 } },
    { deduplication: { id: `${n}` }, reference: "tallied" },
    { removeOnComplete: true },
  ];
  return kinds[n % 12] ?? {};
}

async function addRound({ queue }: Side, round: number): Promise<Job[]> {
  const jobs = await queue.addBulk(
    range(48).map((i) => ({ name: "job", data: i, opts: optionsOf(round * 48 + i) })),
  );
  const flow = await queue.addFlow({ name: "job", children: [{ name: "job" }, { name: "job" }] });
  return [...jobs, await queue.add("job", {}), flow.job, ...flow.children.map(({ job }) => job)];
}

/** `a` is the build that runs first and last. */
export async function rollForwardAndBack(q: SharedQueue, a: Side, b: Side): Promise<void> {
  const ledger = new Ledger();
  const ranOn = new Set<object>();
  const start = (side: Side) => {
    const handler = async (job: Job) => {
      ranOn.add(worker);
      if (job.data === 0) await Promise.all([job.log("a line"), job.updateProgress(1)]);
      if (job.data === 12 && job.attemptsMade === 0) throw new Error("as planned");
      return ledger.handler(job);
    };
    const worker = side.worker(handler, { concurrency: 10, removeOnComplete: 1000 });
    return { side, worker };
  };
  await a.queue.openTally("tallied");
  const fleet = [start(a), start(a)];
  let [added, rounds] = [0, 0];

  async function keepBusy(enough: () => boolean) {
    while (!enough()) {
      const jobs = await addRound(fleet[rounds % 2].side, rounds++);
      ledger.expect(jobs);
      added += jobs.length;
      await until(() => added - ledger.runs < BACKLOG);
    }
  }

  for (const [step, side] of [b, b, a, a, undefined].entries()) {
    await keepBusy(
      () => ledger.runs >= (step + 1) * RUNS_PER_STEP && fleet.every(({ worker }) => ranOn.has(worker)),
    );
    if (!side) break;
    const leaving = fleet.shift();
    fleet.push(start(side));
    await leaving.worker.close();
  }
  await q.counts({ wait: 0, active: 0, delayed: 0, blocked: 0, failed: 0 });
  ledger.assertBalanced();
  const tally = await b.queue.getTally("tallied");
  assert.deepEqual([tally.added, tally.completed], [rounds * 4, rounds * 4]);
  assert.equal((await b.queue.getMetrics()).completed, added);
}
