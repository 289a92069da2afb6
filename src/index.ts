export { checkOptionNames } from "./base/check.ts";
export { type Duration, parseDuration, type Time } from "./base/duration.ts";
export { RetryLater, UnrecoverableError } from "./base/handler-errors.ts";
export { type ErrorCode, MoonqError } from "./base/moonq-error.ts";
export type { AddHook } from "./job/add-hooks.ts";
export type { DependencyOutcome } from "./job/dependency-outcomes.ts";
export type { Progress } from "./job/hold.ts";
export {
  Job,
  type JobAttempt,
  type JobFields,
  type JobJson,
  type JobJson as JobData,
  type LogEntry,
  type LogLevel,
  type SizeOptions,
  type WaitOptions,
} from "./job/job.ts";
export type { JobMessage } from "./job/messages.ts";
export type { JobStep } from "./job/stored-steps.ts";
export { type Grant, Limiter } from "./limiter/limiter.ts";
export type { Limit, LimiterOptions, TakeOptions } from "./limiter/options.ts";
export type { Explanation, Reason } from "./queue/explain.ts";
export type { GroupQuery } from "./queue/group-list.ts";
export type { JobQuery } from "./queue/job-list.ts";
export { ANY_TOKEN, type ClaimOptions, type EndOptions, type Token } from "./queue/manual.ts";
export type { MetricSet, Metrics, OutcomeCounts, TimeSummary } from "./queue/metrics.ts";
export type { CancelByReference, CleanOptions, RetryOptions } from "./queue/operations.ts";
export type { FlowJobs } from "./queue/producer.ts";
export { listQueues, Queue, type QueueEventMap } from "./queue/queue.ts";
export { type EventDetails, QueueEvents, type QueueEventsEventMap } from "./queue/queue-events.ts";
export type { BackoffOptions } from "./record/backoff.ts";
export type { Serializer } from "./record/codec.ts";
export type { JobInput } from "./record/draft.ts";
export { resultOf } from "./record/inputs.ts";
export {
  checkJobOptions,
  type DeduplicationOptions,
  type FailedJob,
  type FailurePolicy,
  type GroupOptions,
  type JobOptions,
  type OnFailure,
  type RateLimit,
  type Retention,
} from "./record/job-options.ts";
export type { JobRef } from "./record/job-ref.ts";
export type { SettledJob } from "./record/settled-job.ts";
export type { ErrorCause } from "./record/stored-error.ts";
export type { ConnectionOptions, RedisClient } from "./redis/ioredis.ts";
export type { ClientAdapter } from "./redis/link.ts";
export {
  JobScheduler,
  type JobSchedulerEventMap,
  type JobSchedulerOptions,
  type ScheduleInfo,
} from "./schedule/job-scheduler.ts";
export type { RepeatOptions, RepeatOptions as SchedulerRepeatOptions } from "./schedule/repeat.ts";
export type { JobTemplate } from "./schedule/template.ts";
export type { QueueSize, ServerInfo } from "./store/deployment.ts";
export type { WorkerInfo } from "./store/exchange.ts";
export { checkExport } from "./store/export-check.ts";
export { checkExportEntry, type ExportEntry } from "./store/export-entry.ts";
export type { GroupInfo } from "./store/groups.ts";
export type { ImportCounts } from "./store/import.ts";
export type { GroupLimits, Limits } from "./store/limits.ts";
export type { QueueOptions } from "./store/queue-options.ts";
export type { JobCounts, PriorityCounts } from "./store/reads.ts";
export { JOB_STATES, type JobState } from "./store/record.ts";
export type { Tally } from "./store/tally.ts";
export type { Problem, Verification } from "./store/verify.ts";
export type { BackoffStrategy } from "./worker/backoff-strategies.ts";
export { type BatchProcessor, BatchWorker, type BatchWorkerOptions } from "./worker/batch-worker.ts";
export type { RunCounts, WorkerEventMap } from "./worker/engine.ts";
export type { WorkerOptions } from "./worker/options.ts";
export type { Middleware, Processor } from "./worker/runner.ts";
export { type CloseOptions, type RunOnceOptions, Worker, type WorkerHealth } from "./worker/worker.ts";
export type { FlowNode, GraphNode } from "./workflow/graph.ts";
export { type JobGraph, type JobSummary, toMermaid } from "./workflow/graph-view.ts";
export { expandTemplate, type TemplateNode } from "./workflow/template.ts";
