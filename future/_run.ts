// Runs a user's function on behalf of a future.

import { Context } from "../core/_context.ts";
import { nest } from "../core/_frame.ts";
import { nameOf, show } from "../core/_show.ts";
import type { Executor } from "../core/executor.ts";
import type { Task, TaskContext } from "../core/task.ts";
import {
  fail,
  follow,
  resolve,
  type Thenable,
  thenOf,
  type Work,
} from "./_settle.ts";
import { isDone, SLOT, type State } from "./_state.ts";

type Named = { readonly name: string };

/** Notes that a pending future is about to call `task`; gives its context. */
export function beginTask(future: State, task: Named): TaskContext {
  const context = new Context();
  future[SLOT] = { task, context } satisfies Work;
  return context;
}

/** Follows what the function of an `…Async` form returned, or throws. */
export function followResult(future: State, result: unknown, fn: Named): void {
  const then = thenOf(result);
  if (!then) {
    throw new TypeError(
      `Cannot follow the result of ${nameOf(fn)}: ${
        show(result)
      } is not a PromiseLike`,
    );
  }
  follow(future, result as Thenable, then);
}

/** Runs `task` and settles `future` by it, unless `future` is done already. */
export function runTask(
  future: State,
  task: Task<unknown>,
  async: boolean,
  onThrow: (future: State, error: unknown) => void = fail,
): void {
  if (isDone(future)) return;
  try {
    const result = task(beginTask(future, task));
    if (async) followResult(future, result, task);
    else resolve(future, result);
  } catch (error) {
    onThrow(future, error);
  }
}

/** Hands `job` to `executor`. An executor that throws fails `future`. */
export function execute(
  future: State,
  executor: Executor,
  job: () => void,
): void {
  try {
    executor.execute(() => nest(job));
  } catch (error) {
    fail(future, error);
  }
}
