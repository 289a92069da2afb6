export type { DependenciesOpts, DependencyOpts } from "./children.ts";
export {
  ConnectionClosedError,
  DelayedError,
  ErrorCode,
  RateLimitError,
  UnrecoverableError,
  WaitingChildrenError,
  WaitingError,
} from "./errors.ts";
export {
  type FlowJob,
  type FlowJob as FlowChildJob,
  type FlowJob as FlowJobNode,
  type FlowOpts,
  FlowProducer,
  type FlowProducerOptions,
  type JobNode,
  type NodeOpts,
} from "./flow-producer.ts";
export { Job, type Job as MinimalJob, type MoveToWaitingChildrenOpts, type RetryOptions } from "./job.ts";
export type { JobJson, JobJsonSandbox, ParentKeys } from "./job-fields.ts";
export {
  type BackoffOptions,
  type BaseJobOptions,
  type BulkJobOptions,
  type DeduplicationOptions,
  type DefaultJobOptions,
  type JobsOptions,
  type KeepJobs,
  type ParentOptions,
  PRIORITY_LIMIT,
} from "./job-options.ts";
export type { ConnectionOptions, JobQueue as MinimalQueue, QueueBaseOptions, RedisOptions } from "./link.ts";
export { type Metrics, type MetricsOptions, MetricsTime } from "./metrics.ts";
export type { BackoffStrategy, RateLimiterOptions } from "./moves.ts";
export { type ObliterateOpts, Queue, type QueueListener, type QueueOptions } from "./queue.ts";
export { QueueBase } from "./queue-base.ts";
export {
  QueueEvents,
  type QueueEventsListener,
  type QueueEventsOptions,
  QueueEventsProducer,
} from "./queue-events.ts";
export { QueueGetters, type QueueMeta } from "./queue-getters.ts";
export type { SandboxedJob, SandboxedJobProcessor } from "./sandboxed.ts";
export type {
  JobSchedulerJson,
  JobSchedulerTemplateJson,
  JobSchedulerTemplateOptions,
  RepeatOptions,
} from "./schedules.ts";
export type { FinishedStatus, JobState, JobType } from "./states.ts";
export {
  type Attributes,
  type ContextManager,
  type Meter,
  type Span,
  SpanKind,
  type Telemetry,
  type Tracer,
} from "./telemetry.ts";
export type { JobProgress } from "./values.ts";
export { type GetNextJobOptions, type Processor, Worker, type WorkerListener } from "./worker.ts";
export type { WorkerOptions } from "./worker-options.ts";
