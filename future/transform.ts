import type { Executor } from "../core/executor.ts";
import type { TaskContext } from "../core/task.ts";
import {
  type Apply,
  beginTask,
  copyOutcome,
  createStep,
  followResult,
  hasSucceeded,
  valueOf,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Applies `fn` to the value of `input`. A failure passes through.
 *
 * Cancelling the result cancels `input`, and the other way round.
 *
 * @example
 * ```ts
 * import { SettableFuture, transform } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const text = new SettableFuture<string>();
 * const length = transform(text, (value) => value.length);
 * text.set("rope");
 * assertEquals(await length, 4);
 * ```
 *
 * @param input The future to wait for.
 * @param fn Makes the result. If it returns a promise, the result takes that
 * promise's outcome. If it throws, the result fails.
 * @param executor Runs `fn`. Default: the direct executor.
 * @returns A future of what `fn` returns.
 */
export function transform<I, O>(
  input: PromiseLike<I>,
  fn: (value: I) => O,
  executor?: Executor,
): ListenableFuture<Awaited<O>> {
  return createStep(input, fn, executor);
}

/**
 * Starts more work with the value of `input`. A failure passes through.
 *
 * Before `fn` starts, cancelling the result cancels `input`. Afterwards, it
 * aborts the signal of `fn`, and cancels the future that `fn` returned.
 * Cancelling `input` or that returned future also cancels the result.
 *
 * @example
 * ```ts
 * import { immediateFuture, transformAsync } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const body = transformAsync(
 *   immediateFuture("data:,rope"),
 *   async (url, { signal }) => await (await fetch(url, { signal })).text(),
 * );
 * assertEquals(await body, "rope");
 * ```
 *
 * @param input The future to wait for.
 * @param fn Must return a thenable, or the result fails with `TypeError`.
 * @param executor Runs `fn`. Default: the direct executor.
 * @returns A future that follows what `fn` returns.
 */
export function transformAsync<I, O>(
  input: PromiseLike<I>,
  fn: (value: I, context: TaskContext) => PromiseLike<O>,
  executor?: Executor,
): ListenableFuture<O> {
  return createStep(input, fn, executor, applyAsync);
}

const applyAsync: Apply = (step, source, fn) => {
  if (!hasSucceeded(source)) return copyOutcome(step, source);
  const context = beginTask(step, fn);
  followResult(step, fn(valueOf(source), context as never), fn);
};
