export type { BackoffOptions } from "./backoff.ts";
export { type BatchProcessor, BatchWorker, type BatchWorkerOptions } from "./batch-worker.ts";
export { checkOptionNames } from "./check.ts";
export type { Serializer } from "./codec.ts";
export type { JobInput } from "./draft.ts";
export { type Duration, parseDuration, type Time } from "./duration.ts";
export { RetryLater, UnrecoverableError } from "./handler-errors.ts";
export {
  Job,
  type JobAttempt,
  type JobJson,
  type JobJson as JobData,
  type LogEntry,
  type LogLevel,
  type Progress,
  type WaitOptions,
} from "./job.ts";
export {
  checkJobOptions,
  type DeduplicationOptions,
  type GroupOptions,
  type JobOptions,
  type RateLimit,
  type Retention,
} from "./job-options.ts";
export {
  JobScheduler,
  type JobSchedulerEventMap,
  type JobSchedulerOptions,
  type ScheduleInfo,
} from "./job-scheduler.ts";
export { type ErrorCode, MoonqError } from "./moonq-error.ts";
export type { JobQuery } from "./queue/job-list.ts";
export type { ClaimOptions } from "./queue/manual.ts";
export type { MetricSet, Metrics, OutcomeCounts, TimeSummary } from "./queue/metrics.ts";
export type { CancelByReference, CleanOptions, GroupLimits } from "./queue/operations.ts";
export type { AddHook, FlowJobs } from "./queue/producer.ts";
export { listQueues, Queue, type QueueEventMap } from "./queue.ts";
export { QueueEvents, type QueueEventsEventMap } from "./queue-events.ts";
export type { QueueOptions } from "./queue-options.ts";
export type { RepeatOptions, RepeatOptions as SchedulerRepeatOptions } from "./schedule/repeat.ts";
export type { JobTemplate } from "./schedule/template.ts";
export type { Limits } from "./store/control.ts";
export type { WorkerInfo } from "./store/exchange.ts";
export { checkExportEntry, type ExportEntry } from "./store/export-entry.ts";
export type { ImportCounts } from "./store/import.ts";
export type { ConnectionOptions, RedisClient } from "./store/ioredis.ts";
export type { ClientAdapter } from "./store/link.ts";
export type { JobCounts } from "./store/reads.ts";
export { JOB_STATES, type JobState } from "./store/record.ts";
export type { Tally } from "./store/tally.ts";
export type { Problem, Verification } from "./store/verify.ts";
export type { RunCounts, WorkerEventMap } from "./worker/engine.ts";
export type { WorkerOptions } from "./worker/options.ts";
export type { Middleware, Processor } from "./worker/runner.ts";
export { type CloseOptions, type RunOnceOptions, Worker, type WorkerHealth } from "./worker.ts";
export type { FlowNode, GraphNode } from "./workflow/graph.ts";
export { type JobGraph, type JobSummary, toMermaid } from "./workflow/graph-view.ts";
export { resultOf } from "./workflow/inputs.ts";
export { expandTemplate, type TemplateNode } from "./workflow/template.ts";
