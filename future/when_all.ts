import { checkExecutor, checkFunction } from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import { CancellationError, ExecutionError } from "../core/errors.ts";
import { DIRECT, type Executor } from "../core/executor.ts";
import type { Task, TaskContext } from "../core/task.ts";
import { Aggregate } from "./_aggregate.ts";
import { toInputs } from "./_input.ts";
import { execute, runTask } from "./_run.ts";
import { copyOutcome, fail } from "./_settle.ts";
import { FLAGS, FULFILLED, type State } from "./_state.ts";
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

class Combined<T> extends Aggregate<T> {
  readonly #failFast: boolean;
  #task: Task<T> | undefined;
  readonly #async: boolean;
  readonly #executor: Executor;

  constructor(
    failFast: boolean,
    task: Task<T>,
    async: boolean,
    executor: Executor = DIRECT,
  ) {
    checkFunction("task", task);
    checkExecutor(executor);
    super(`${nameOf(task)} <- whenAll${failFast ? "Succeed" : "Complete"}`);
    this.#failFast = failFast;
    this.#task = task;
    this.#async = async;
    this.#executor = executor;
  }

  protected onEach(input: State): void {
    if (this.#failFast && !(input[FLAGS] & FULFILLED)) copyOutcome(this, input);
  }

  protected onAll(): void {
    const run = () => runTask(this, this.#task!, this.#async, unwrap);
    execute(this, this.#executor, run);
  }

  protected cancelsRest(): boolean {
    return false;
  }

  protected override afterDone(): void {
    this.#task = undefined;
    super.afterDone();
  }
}

// Undoes what `getDone` did to an input's outcome, as Guava does.
function unwrap(future: State, error: unknown): void {
  if (error instanceof CancellationError) future.cancel(false, error.cause);
  else if (error instanceof ExecutionError && "cause" in error) {
    fail(future, error.cause);
  } else fail(future, error);
}

function combiner(inputs: State[], failFast: boolean): FutureCombiner {
  return {
    call: (task, executor) =>
      new Combined(failFast, task, false, executor).start(inputs),
    callAsync: <T>(task: Task<T>, executor?: Executor) =>
      new Combined(failFast, task, true, executor).start(inputs),
    run(task, executor) {
      checkFunction("task", task);
      return new Combined(failFast, thenGive(task, undefined), false, executor)
        .start(inputs);
    },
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
  return combiner(toInputs(inputs), false);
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
  return combiner(toInputs(inputs), true);
}
