import type { Duration } from "../core/duration.ts";
import type { Task } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";

/** Options for one time-limited call. */
export interface CallOptions<T> {
  /**
   * Aborts the task. The call then rejects with `signal.reason`.
   *
   * If this is the signal of a `taskScope` or another owned task, that task
   * owns the call. The call still fails as soon as it times out, but its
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
   * the two with `AbortSignal.any`.
   *
   * `method` is the method's path, such as `chat.completions.create`. If the
   * target is a function, `method` is that function's name. This is not called
   * for the methods of a returned object, such as a builder's later steps. Their
   * timeouts abort the signal of the call that began the chain.
   */
  withSignal?:
    | ((args: unknown[], signal: AbortSignal, method: string) => unknown[])
    | undefined;
  /**
   * Receives a value that a method returns after its call has timed out or been
   * cancelled, such as a pool's connection, so that you can release it. `method`
   * is as for `withSignal`.
   *
   * Default: a late value of a method called `connect`, `getConnection` or
   * `acquire` has its `release()` called, if it has one.
   */
  onLateResult?(value: unknown, method: string): void;
}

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
   *
   * The task does not start if `signal` has already aborted, or comes from a
   * Belay call whose deadline has passed, even if that call's timer has not
   * fired yet.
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
   * Gives a proxy with the type and behaviour of `target`, in which each wait
   * has its own time limit.
   *
   * A method runs at once on the real object, and its errors are passed on
   * unchanged. If it returns a promise, the limit counts from the call. If it
   * returns another thenable, such as a query builder, nothing awaits that
   * before you do, and the limit counts from then.
   *
   * Nested and returned objects are proxies too, so the limit reaches
   * `proxy.chat.completions.create()` and each `next()` of an async iterator.
   * Data, classes and awaited values are not wrapped. The proxy of `target`
   * itself is never thenable.
   *
   * A native promise or a future comes back as a future, which keeps the
   * methods of `ListenableFuture` and `FluentFuture` but not those of another
   * subclass. A promise with members of its own, such as ky's, comes back as a
   * proxy. A subclass of `Promise` counts as another thenable. A property that
   * holds a native promise or a future stays as it is.
   *
   * Data means primitives, arrays, errors, the platform's own objects, and
   * plain objects that hold only data. The platform's objects include a `Map`,
   * a `Response`, a synchronous iterator, and a web or Node stream. The search
   * of a plain object goes level by level, and takes the rest for data once it
   * has seen 1,000 fields.
   *
   * `toFuture(limited.get())` gives a future, and cancelling it aborts the
   * call's signal. After a timeout or a cancellation, the proxy also calls the
   * `cancel` method of the future or thenable that it waited for, if there is
   * one.
   *
   * When a `for await` loop times out, the proxy closes its iterator, as
   * `break` would. Read a subscription that may be quiet for long from the
   * client itself.
   *
   * Disposal has no limit. Neither have other symbol-keyed methods, `toJSON`,
   * the methods of `Object.prototype`, and a method that reports only to a
   * callback.
   *
   * A method of a returned object is named after the first call of its chain,
   * as in `selectFrom.execute`. During each wait, `timeLeft` on the signal of
   * that first call gives the wait's limit.
   *
   * A proxy is not `===` to its target, though one object always has the same
   * proxy within one `newProxy`. The client gets the real object back when you
   * pass it such a proxy. If an array or a plain object holds a proxy that a
   * call returned, as a batch of queries does, the client gets a copy that
   * holds the real object.
   *
   * A method stays bound to the object that you read it from. A proxy cannot be
   * frozen or sealed, or be given a property with `configurable: false`.
   */
  newProxy<T extends object>(
    target: T,
    timeout: Duration,
    options?: ProxyOptions,
  ): T;
}
