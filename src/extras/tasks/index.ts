export { createTasks, type TaskApp, type TasksOptions, type WorkOptions } from "./app.ts";
export {
  type DefineTask,
  defineTask,
  type HandlerArguments,
  type RunOptions,
  type TaskDefinition,
  type TaskOptions,
} from "./definition.ts";
export type { AnyMeta, CallOptions, TaskDefaults } from "./options.ts";
export { type StandardSchema, ValidationError, type ValidationIssue } from "./schema.ts";
export type { NodeOptions, ScheduleOptions, Task, TaskNode } from "./task.ts";
export type { TaskFunction, TaskFunctionOptions } from "./task-function.ts";
export type { UnknownTaskOptions } from "./unknown-task.ts";
