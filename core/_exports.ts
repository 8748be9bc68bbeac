// The public part of core, which has no entry of its own.

export type { Duration } from "./duration.ts";
export { setErrorHandler } from "./error_handler.ts";
export * from "./errors.ts";
export {
  directExecutor,
  type Executor,
  microtaskExecutor,
  type ScheduledExecutor,
} from "./executor.ts";
export {
  systemScheduler,
  type SystemSchedulerOptions,
} from "./system_scheduler.ts";
export type * from "./task.ts";
