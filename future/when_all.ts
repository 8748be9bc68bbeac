import { captureContext } from "../core/_async_context.ts";
import { checkExecutor, checkFunction } from "../core/_check.ts";
import { nameOf, withName } from "../core/_show.ts";
import { CancellationError, ExecutionError } from "../core/errors.ts";
import { DIRECT, type Executor } from "../core/executor.ts";
import type { Task, TaskContext } from "../core/task.ts";
import { aggregate, isUnsuccessful, type Rules } from "./_aggregate.ts";
import { thenGive } from "./_then_give.ts";
import {
  execute,
  fail,
  followResult,
  newFuture,
  type OwnFuture,
  resolve,
  runTask,
  type TakeResult,
  thenOf,
  toInputs,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Runs a task once a set of inputs is done. The task reads the inputs with
 * `getDone`, which throws for an input that failed or was cancelled. If the
 * task does not catch that error, the result takes that input's failure or
 * cancellation. This also holds for an `async` task.
 *
 * Before the task starts, cancelling a result cancels every input. Afterwards,
 * it aborts the task's signal, and cancels any future that the task returned.
 */
export interface FutureCombiner {
  /** Gives what `task` returns. */
  call<T>(task: Task<T>, executor?: Executor): ListenableFuture<T>;
  /** Follows the thenable that `task` must return. */
  callAsync<T>(
    task: (context: TaskContext) => PromiseLike<T>,
    executor?: Executor,
  ): ListenableFuture<T>;
  /** Succeeds with no value once `task` has ended. */
  run(task: Task<unknown>, executor?: Executor): ListenableFuture<void>;
}

// Undoes what `getDone` did to an input's outcome, as Guava does.
function unwrap(future: OwnFuture, error: unknown): void {
  if (error instanceof CancellationError) future.cancel(false, error.cause);
  else if (error instanceof ExecutionError && "cause" in error) {
    fail(future, error.cause);
  } else fail(future, error);
}

/** Follows an `async` task's promise, and unwraps a rejection like a throw. */
function unwrapRejection(promise: PromiseLike<unknown>): OwnFuture {
  const future = newFuture({ describe: () => "a promise" });
  promise.then(
    (value) => resolve(future, value),
    (error) => unwrap(future, error),
  );
  return future;
}

/** `task`, with what it throws unwrapped. A future that it returns is left alone. */
function unwrapping(task: Task<unknown>): Task<unknown> {
  checkFunction("task", task);
  return withName(task.name, (context: TaskContext) => {
    try {
      const result = task(context) as PromiseLike<unknown>;
      const isPromise = thenOf(result) && !("cancel" in result);
      return isPromise ? unwrapRejection(result) : result;
    } catch (error) {
      const future = newFuture();
      unwrap(future, error);
      return future;
    }
  });
}

function combiner(
  inputs: OwnFuture[],
  rules: Omit<Rules, "onAll">,
): FutureCombiner {
  function combine<T>(
    task: Task<unknown>,
    takeResult: TakeResult,
    executor: Executor = DIRECT,
  ): ListenableFuture<T> {
    checkExecutor(executor);
    const context = captureContext();
    return aggregate(inputs, {
      ...rules,
      label: `${nameOf(task)} <- ${rules.label}`,
      onAll: (output) =>
        execute(
          output,
          executor,
          context,
          () => runTask(output, task, takeResult),
        ),
    });
  }
  return {
    call: (task, executor) => combine(unwrapping(task), resolve, executor),
    callAsync: (task, executor) =>
      combine(unwrapping(task), followResult, executor),
    run: (task, executor) =>
      combine(thenGive(unwrapping(task), undefined), resolve, executor),
  };
}

/**
 * Prepares a task to run once all inputs are done, however each one ended.
 *
 * @example
 * ```ts
 * import { toFuture, whenAllComplete } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const jobs = [Promise.resolve(), Promise.reject("no")].map(toFuture);
 * const statuses = whenAllComplete(jobs)
 *   .call(() => jobs.map((job) => job.peek().status));
 * assertEquals(await statuses, ["fulfilled", "rejected"]);
 * ```
 *
 * @param inputs The futures to wait for.
 * @returns A combiner that takes the task.
 */
export function whenAllComplete(
  inputs: Iterable<PromiseLike<unknown>>,
): FutureCombiner {
  return combiner(toInputs(inputs), { label: "whenAllComplete" });
}

/**
 * Prepares a task to run once all inputs have succeeded. As soon as one input
 * fails or is cancelled, so does the result. The other inputs keep running.
 *
 * @example
 * ```ts
 * import { getDone, submit, whenAllSucceed } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const width = submit(() => 6);
 * const height = submit(() => 7);
 * const area = whenAllSucceed([width, height])
 *   .call(() => getDone(width) * getDone(height));
 * assertEquals(await area, 42);
 * ```
 *
 * @param inputs The futures to wait for.
 * @returns A combiner that takes the task.
 */
export function whenAllSucceed(
  inputs: Iterable<PromiseLike<unknown>>,
): FutureCombiner {
  return combiner(toInputs(inputs), {
    label: "whenAllSucceed",
    isDecisive: isUnsuccessful,
  });
}
