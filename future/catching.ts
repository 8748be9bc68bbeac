import { checkClass } from "../core/_check.ts";
import type { Executor } from "../core/executor.ts";
import type { TaskContext } from "../core/task.ts";
import {
  type Apply,
  beginTask,
  copyOutcome,
  createStep,
  errorOf,
  followResult,
  hasSucceeded,
  type OwnFuture,
  resolve,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/** A class whose instances are to be caught. */
export type ErrorClass<E> = abstract new (...args: never[]) => E;

/** Makes a step that calls `recover` if its input ends with an `errorClass`. */
function onCaught<E>(
  errorClass: ErrorClass<E>,
  recover: (step: OwnFuture, error: E) => void,
): Apply {
  checkClass("errorClass", errorClass);
  return (step, input) => {
    const caught = !hasSucceeded(input) &&
      errorOf(input) instanceof errorClass;
    if (caught) recover(step, errorOf(input) as E);
    else copyOutcome(step, input);
  };
}

/**
 * Replaces a failure of one class with a value. Anything else passes through.
 *
 * Cancelling the result cancels `input`. A cancelled `input` counts as a
 * `CancellationError`: if `errorClass` does not match that, the result is
 * cancelled too.
 *
 * @example
 * ```ts
 * import { catching, submit } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const parsed = submit(() => JSON.parse("{"));
 * assertEquals(await catching(parsed, SyntaxError, () => null), null);
 * ```
 *
 * @param input The future to wait for.
 * @param errorClass The class to catch, tested with `instanceof`.
 * @param fn Makes the result. If it returns a promise, the result takes that
 * promise's outcome. If it throws, the result fails.
 * @param executor Runs `fn`. Default: the direct executor.
 * @returns A future of the input's value, or of what `fn` returns.
 */
export function catching<T, E, U>(
  input: PromiseLike<T>,
  errorClass: ErrorClass<E>,
  fn: (error: E) => U,
  executor?: Executor,
): ListenableFuture<T | Awaited<U>> {
  const apply = onCaught(errorClass, (step, error) => resolve(step, fn(error)));
  return createStep(input, fn, executor, apply);
}

/**
 * Starts other work after a failure of one class.
 *
 * This works like {@linkcode catching}, but `fn` also receives a signal. Once
 * `fn` has started, cancelling the result aborts that signal.
 *
 * @example
 * ```ts
 * import { catchingAsync, immediateFailedFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const reply = catchingAsync(
 *   immediateFailedFuture(new TypeError("primary is down")),
 *   TypeError,
 *   (_error, { signal }) => fetch("data:,backup", { signal }).then((r) => r.text()),
 * );
 * assertEquals(await reply, "backup");
 * ```
 *
 * @param input The future to wait for.
 * @param errorClass The class to catch, tested with `instanceof`.
 * @param fn Must return a thenable, or the result fails with `TypeError`.
 * @param executor Runs `fn`. Default: the direct executor.
 * @returns A future of the input's value, or one that follows `fn`'s result.
 */
export function catchingAsync<T, E, U>(
  input: PromiseLike<T>,
  errorClass: ErrorClass<E>,
  fn: (error: E, context: TaskContext) => PromiseLike<U>,
  executor?: Executor,
): ListenableFuture<T | U> {
  const apply = onCaught(
    errorClass,
    (step, error) => followResult(step, fn(error, beginTask(step, fn)), fn),
  );
  return createStep(input, fn, executor, apply);
}
