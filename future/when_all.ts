import { checkExecutor, checkFunction } from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import { CancellationError, ExecutionError } from "../core/errors.ts";
import { DIRECT, type Executor } from "../core/executor.ts";
import type { Task, TaskContext } from "../core/task.ts";
import { aggregate } from "./_aggregate.ts";
import { CANCELLED, REJECTED } from "./_flags.ts";
import { toInputs } from "./_input.ts";
import { execute, runTask } from "./_run.ts";
import { fail } from "./_settle.ts";
import type { State } from "./_state.ts";
import { thenGive } from "./_then_give.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Runs a task once a set of inputs is done. The task reads them with `getDone`;
 * if it lets that throw, the result takes that input's failure or cancellation.
 *
 * Cancelling a result cancels every input or, once the task has started, aborts
 * its signal and cancels the future that it returned.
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
function unwrap(future: State, error: unknown): void {
  if (error instanceof CancellationError) future.cancel(false, error.cause);
  else if (error instanceof ExecutionError && "cause" in error) {
    fail(future, error.cause);
  } else fail(future, error);
}

function combiner(
  label: string,
  inputs: State[],
  decisive: number,
): FutureCombiner {
  function combine<T>(
    task: Task<T>,
    async: boolean,
    executor: Executor = DIRECT,
  ): ListenableFuture<T> {
    checkFunction("task", task);
    checkExecutor(executor);
    const onAll = (output: State) =>
      execute(output, executor, () => runTask(output, task, async, unwrap));
    return aggregate(
      `${nameOf(task)} <- ${label}`,
      inputs,
      decisive,
      false,
      onAll,
    );
  }
  return {
    call: (task, executor) => combine(task, false, executor),
    callAsync: <T>(task: Task<T>, executor?: Executor) =>
      combine(task, true, executor),
    run: (task, executor) =>
      combine(thenGive(task, undefined), false, executor),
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
  return combiner("whenAllComplete", toInputs(inputs), 0);
}

/**
 * Prepares a task to run once all inputs have succeeded. The first input to
 * fail or be cancelled passes that on at once, and the others keep running.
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
  return combiner("whenAllSucceed", toInputs(inputs), REJECTED | CANCELLED);
}
