import type { Duration } from "./duration.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** What a task is given. It can be passed on as options, or spread into them. */
export interface TaskContext {
  /** Aborts when the task should stop. It is made when first read. */
  readonly signal: AbortSignal;
}

/** A piece of work that can be asked to stop. */
export type Task<T> = (context: TaskContext) => T | PromiseLike<T>;

/** Bounds on a wait. Giving up a wait never affects what was waited for. */
export interface WaitOptions {
  /** Rejects the wait with `TimeoutError` after this long. Default: never. */
  timeout?: Duration | undefined;
  /** Rejects the wait with `signal.reason` when it aborts. */
  signal?: AbortSignal | null | undefined;
  /** Measures the timeout. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}
