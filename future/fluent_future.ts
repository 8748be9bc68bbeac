import type { Duration } from "../core/duration.ts";
import type { Executor, ScheduledExecutor } from "../core/executor.ts";
import type { TaskContext } from "../core/task.ts";
import { addCallback, type FutureCallback } from "./add_callback.ts";
import { catching, catchingAsync, type ErrorClass } from "./catching.ts";
import { ForwardingFuture } from "./engine/mod.ts";
import { transform, transformAsync } from "./transform.ts";
import { withTimeout } from "./with_timeout.ts";

/**
 * A future with the combinators as methods, so that a chain reads in order.
 * Each method does what the function of the same name does.
 *
 * The constructor is private, so make one with
 * {@linkcode FluentFuture.from from}. It is a {@linkcode ListenableFuture}, and
 * inherits {@linkcode Future.cancel cancel}, {@linkcode Future.get get},
 * {@linkcode ListenableFuture.addListener addListener} and the other members of
 * {@linkcode AbstractFuture}. You can also await it.
 *
 * @example
 * ```ts
 * import { FluentFuture, TimeoutError } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const length = FluentFuture.from(Promise.resolve("rope"))
 *   .transform((text) => text.length)
 *   .withTimeout({ seconds: 1 })
 *   .catching(TimeoutError, () => 0);
 * assertEquals(await length, 4);
 * ```
 *
 * @typeParam T The type of the value.
 */
export class FluentFuture<T> extends ForwardingFuture<T> {
  private constructor(input: PromiseLike<T>) {
    super(input);
  }

  /** Gives `input` as a fluent future. Cancelling either cancels the other. */
  static from<T>(input: PromiseLike<T>): FluentFuture<T> {
    return input instanceof FluentFuture ? input : new FluentFuture(input);
  }

  /** Applies `fn` to the value. */
  transform<U>(
    fn: (value: T) => U,
    executor?: Executor,
  ): FluentFuture<Awaited<U>> {
    return new FluentFuture(transform<T, U>(this, fn, executor));
  }

  /** Starts more work with the value. */
  transformAsync<U>(
    fn: (value: T, context: TaskContext) => PromiseLike<U>,
    executor?: Executor,
  ): FluentFuture<U> {
    return new FluentFuture(transformAsync<T, U>(this, fn, executor));
  }

  /** Replaces a failure of one class with a value. */
  catching<E, U>(
    errorClass: ErrorClass<E>,
    fn: (error: E) => U,
    executor?: Executor,
  ): FluentFuture<T | Awaited<U>> {
    return new FluentFuture(catching<T, E, U>(this, errorClass, fn, executor));
  }

  /** Starts other work after a failure of one class. */
  catchingAsync<E, U>(
    errorClass: ErrorClass<E>,
    fn: (error: E, context: TaskContext) => PromiseLike<U>,
    executor?: Executor,
  ): FluentFuture<T | U> {
    const next = catchingAsync<T, E, U>(this, errorClass, fn, executor);
    return new FluentFuture(next);
  }

  /** Fails with `TimeoutError`, and cancels this future, after `timeout`. */
  withTimeout(
    timeout: Duration,
    scheduler?: ScheduledExecutor,
  ): FluentFuture<T> {
    return new FluentFuture(withTimeout<T>(this, timeout, scheduler));
  }

  /** Calls `callback` with the outcome. */
  addCallback(callback: FutureCallback<T>, executor?: Executor): void {
    addCallback<T>(this, callback, executor);
  }
}
