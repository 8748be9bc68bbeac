import type { Duration } from "../core/duration.ts";
import type { Task } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";

/** Options for one time-limited call. */
export interface CallOptions<T> {
  /**
   * Aborts the task. The call then rejects with `signal.reason`.
   *
   * If this is the signal of a `taskScope` or another owned task, that task
   * owns the call. The call still answers as soon as it times out, but its
   * owner waits until the call's task has ended.
   */
  signal?: AbortSignal | null | undefined;
  /** Names the call in its `TimeoutError`. Default: the task's name. */
  label?: string | undefined;
  /**
   * Receives a value that the task returns after the call has timed out or been
   * stopped, such as an open connection, so that you can close it.
   */
  onLateResult?: ((value: T) => void) | undefined;
  /**
   * Set this for a task that takes no signal. Once the call has timed out or
   * been stopped, the call's owner does not wait for the task. Default:
   * `false`.
   */
  abandon?: boolean | undefined;
}

/** Options for {@linkcode TimeLimiter.newProxy}. */
export interface ProxyOptions {
  /**
   * Returns the call's arguments, with `signal` added wherever the target
   * expects a signal. If the caller may have passed its own signal there, join
   * the two with `AbortSignal.any`. `method` is the method's name. If the
   * target is a function, `method` is that function's name.
   */
  withSignal?:
    | ((args: unknown[], signal: AbortSignal, method: string) => unknown[])
    | undefined;
  /**
   * Receives a value that a method returns after its call has timed out or been
   * cancelled, such as a pool's connection, so that you can release it. `method`
   * is as for `withSignal`.
   */
  onLateResult?(value: unknown, method: string): void;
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
   * Runs `task` and gives its value. If the task fails, the call fails with an
   * `ExecutionError` whose `cause` is the task's error. Cancelling the result
   * aborts the task.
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
   * Gives a view of `target` in which each method call has its own time limit.
   * A method's errors are passed on unchanged.
   *
   * Other properties, symbol-keyed methods and the methods of
   * `Object.prototype` pass through. The view is never thenable. The view's
   * type loses overloads and generics. If a method returns an async generator,
   * reading the items has no limit.
   *
   * **The methods of a nested object have no limit.** Nothing limits
   * `view.chat.completions.create()`. Make a view of `client.chat.completions`
   * instead.
   *
   * **Never make a view of a query builder.** The view awaits what a method
   * returns, and awaiting a builder runs its query. So
   * `view.delete(users).where(…)` deletes every row. Build the whole query inside
   * `callWithTimeout` instead.
   */
  newProxy<T extends object>(
    target: T,
    timeout: Duration,
    options?: ProxyOptions,
  ): TimeLimited<T>;
}
