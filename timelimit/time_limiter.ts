import type { Duration } from "../core/duration.ts";
import type { Task } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";

/** Options for one time-limited call. */
export interface CallOptions<T> {
  /**
   * Aborts the task; the call then rejects with `signal.reason`. If it is the
   * signal of an owned task, as in a `taskScope`, that one waits for this task.
   */
  signal?: AbortSignal | null | undefined;
  /** Names the call in its `TimeoutError`. Default: the task's name. */
  label?: string | undefined;
  /** Gets a value that arrives after the caller has left, to release it. */
  onLateResult?: ((value: T) => void) | undefined;
  /**
   * Set this for a task that takes no signal. Once the call is stopped, the task
   * that owns the call does not wait for it. Default: `false`.
   */
  abandon?: boolean | undefined;
}

/** Options for {@linkcode TimeLimiter.newProxy}. */
export interface ProxyOptions {
  /**
   * Puts a call's signal among its arguments, wherever the target expects it.
   * If the caller may have passed one there, join the two by `AbortSignal.any`.
   * `method` is the method's name, or the function's if the target is one.
   */
  withSignal?:
    | ((args: unknown[], signal: AbortSignal, method: string) => unknown[])
    | undefined;
}

/** A member of a time-limited object: a method returns a future. */
export type TimeLimitedMember<M> = M extends (...args: infer A) => infer R
  ? (...args: A) => ListenableFuture<Awaited<R>>
  : M;

/** `T`, with each method returning a {@linkcode ListenableFuture}. */
export type TimeLimited<T> =
  & {
    [K in keyof T as Exclude<K, "then">]: K extends
      symbol | keyof typeof Object.prototype ? T[K]
      : TimeLimitedMember<T[K]>;
  }
  & (T extends (...args: never[]) => unknown ? TimeLimitedMember<T> : unknown);

/**
 * Runs work under a time limit. Depend on this interface, and tests can pass a
 * `FakeTimeLimiter`.
 *
 * A timeout must be above zero and counts from the call. When it passes, the
 * call fails with `TimeoutError` and the task's signal aborts with that error.
 */
export interface TimeLimiter {
  /**
   * Runs `task` and gives its value. Its failure comes in `ExecutionError`.
   * Cancelling the result aborts the task.
   */
  callWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: CallOptions<T>,
  ): ListenableFuture<T>;
  /** Like `callWithTimeout`, with no value. */
  runWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: CallOptions<T>,
  ): ListenableFuture<void>;
  /** Like `callWithTimeout`, but only the limit can stop the task. */
  callUninterruptiblyWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: Omit<CallOptions<T>, "signal">,
  ): Promise<T>;
  /** Like `runWithTimeout`, but only the limit can stop the task. */
  runUninterruptiblyWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: Omit<CallOptions<T>, "signal">,
  ): Promise<void>;
  /**
   * Gives a view of `target` that limits each method call anew, and passes its
   * errors on as they are.
   *
   * Other properties, symbol-keyed methods and the methods of
   * `Object.prototype` pass through. The view is never thenable. Its types lose
   * overloads and generics, and it does not limit an async generator's items.
   */
  newProxy<T extends object>(
    target: T,
    timeout: Duration,
    options?: ProxyOptions,
  ): TimeLimited<T>;
}
