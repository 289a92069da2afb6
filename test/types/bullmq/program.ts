// It compiles against BullMQ's own types, and test/node/bullmq-types.test.ts compiles it against the subpath's.
import {
  type ConnectionOptions,
  DelayedError,
  type FlowJob,
  FlowProducer,
  Job,
  type JobNode,
  type JobSchedulerJson,
  type JobState,
  type JobsOptions,
  type JobType,
  MetricsTime,
  type Processor,
  Queue,
  QueueEvents,
  type QueueEventsListener,
  QueueEventsProducer,
  type QueueOptions,
  type RedisOptions,
  type SandboxedJob,
  UnrecoverableError,
  Worker,
  type WorkerListener,
  type WorkerOptions,
} from "bullmq";
import { Redis } from "ioredis";

const address: RedisOptions = { host: "localhost", port: 6379, maxRetriesPerRequest: null };
const connections: ConnectionOptions[] = [address, new Redis(), { url: "redis://localhost" }];
const connection = connections[0] ?? address;

interface Email {
  to: string;
}

const defaults: JobsOptions = {
  attempts: 3,
  backoff: { type: "mine" },
  removeOnComplete: { age: 60, count: 5 },
};
const options: QueueOptions = {
  connection,
  defaultJobOptions: defaults,
  streams: { events: { maxLen: 10 } },
};
const emails = new Queue<Email, number, "send" | "draft">("emails", options);
const untyped = new Queue("anything", { connection });
const byJob = new Queue<Job<Email, number, "send">>("emails", { connection });

export async function produce(events: QueueEvents): Promise<number> {
  const job = await emails.add(
    "send",
    { to: "a" },
    { delay: 5, deduplication: { id: "a", keepLastIfActive: true } },
  );
  await byJob.add("send", { to: job.data.to });
  (await untyped.add("any", { free: true })).data.free.at.will;
  // @ts-expect-error The name is not one of the queue's.
  await emails.add("other", { to: "a" });
  // @ts-expect-error The data is not an Email.
  await byJob.add("send", { to: 1 });
  await emails.upsertJobScheduler(
    "send",
    { pattern: "0 9 * * *", tz: "UTC" },
    { data: { to: "b" }, opts: { attempts: 2 } },
  );
  const schedules: JobSchedulerJson<Email>[] = await emails.getJobSchedulers(0, 9, true);
  const types: JobType[] = ["waiting", "prioritized"];
  const jobs: Job<Email>[] = await emails.getJobs(types, 0, schedules.length);
  const state: JobState | "unknown" = (await jobs[0]?.getState()) ?? "unknown";
  const { waiting = 0 } = await emails.getJobCounts("waiting");
  const fetched: Job<Email> | undefined = await Job.fromId<Email>(emails, state);
  await emails.clean(waiting, fetched?.toJSON().attemptsMade ?? 0, "failed");
  await emails.getMetrics("completed", 0, MetricsTime.ONE_HOUR);
  return job.waitUntilFinished(events, 1000);
}

const processor: Processor<Email, number> = async (job, token, signal) => {
  signal?.throwIfAborted();
  if (!job.data.to) throw new UnrecoverableError("nobody");
  await job.updateProgress("half");
  await job.moveToDelayed(Date.now() + (await job.log("later")), token);
  throw new DelayedError();
};

const workerOptions: WorkerOptions = {
  connection,
  drainDelay: 1,
  limiter: { max: 1, duration: 1000 },
  settings: { backoffStrategy: (attemptsMade, _type, _error, job) => attemptsMade * (job?.data.wait ?? 1) },
};

export const worker = new Worker("emails", processor, workerOptions)
  .on("completed", (job, result) => job.data.to.repeat(result))
  .on("failed", (job, error) => job?.log(error.message))
  .once("stalled", (id) => id.trim())
  .off("error", (error) => error.message);
export const inferred = new Worker("anything", async (job) => job.data.free.at.will, { connection });
export const workerEvent: keyof WorkerListener = "drained";

emails
  .on("waiting", (job) => job.data.to)
  .once("cleaned", (ids) => ids.join())
  .off("error", (error) => error.message);
new FlowProducer({ connection }).on("error", (error) => error.message);

interface OwnEvents extends QueueEventsListener {
  deployed: (args: { version: string }, id: string) => void;
}

new QueueEvents("emails", { connection })
  .on("completed", ({ jobId, returnvalue }) => jobId + returnvalue.anything)
  .once("failed", ({ failedReason }) => failedReason.trim())
  .on<OwnEvents>("deployed", ({ version }: { version: string }) => version.trim());
void new QueueEventsProducer("emails", { connection }).publishEvent({ eventName: "deployed", version: "2" });

const flow: FlowJob = {
  name: "a",
  queueName: "q",
  children: [{ name: "b", queueName: "q", opts: { failParentOnFailure: true } }],
};
export const tree: Promise<JobNode> = new FlowProducer({ connection }).add(flow);

export async function byHand(manual: Worker): Promise<unknown> {
  const job = await manual.getNextJob("token");
  const [json, id] = (await job.moveToCompleted("done", "token")) ?? [];
  const values = await Job.fromJSON(manual, json, id).getChildrenValues<number>();
  return Object.values(values).map((value) => value.toFixed());
}

export const sandboxed = (job: SandboxedJob<Email>): Promise<void> => job.updateProgress(job.data.to);

export class Mailer extends Queue<Email> {
  welcome(to: string): Promise<Job<Email>> {
    return this.add("welcome", { to });
  }

  override async close(): Promise<void> {
    await super.close();
  }
}
