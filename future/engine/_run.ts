// Runs a user's function on behalf of a future.

import type { AsyncContext } from "../../core/_async_context.ts";
import { trampoline } from "../../core/_trampoline.ts";
import { nameOf, show } from "../../core/_show.ts";
import { SignalSource } from "../../core/_signal_source.ts";
import { newContext } from "../../core/_task_context.ts";
import { catchRejection, report } from "../../core/error_handler.ts";
import { executeInContext, type Executor } from "../../core/executor.ts";
import type { Task, TaskContext } from "../../core/task.ts";
import {
  fail,
  follow,
  resolve,
  type Thenable,
  thenOf,
  Work,
} from "./_settle.ts";
import { isDone, SLOT, type State } from "./_state.ts";

type Named = { readonly name: string };

/** Settles `future` by what `fn` returned. It may throw. */
export type TakeResult = (future: State, result: unknown, fn: Named) => void;

/** Notes that a pending future is about to call `task`; gives its context. */
export function beginTask(future: State, task: Named): TaskContext {
  const source = new SignalSource();
  future[SLOT] = new Work(future, nameOf(task), source);
  return newContext(source);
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
  takeResult: TakeResult = resolve,
): void {
  if (isDone(future)) return;
  try {
    takeResult(future, task(beginTask(future, task)), task);
  } catch (error) {
    fail(future, error);
  }
}

/** Has `executor` run `job` in `context`. If it refuses, `future` fails. */
export function execute(
  future: State,
  executor: Executor,
  context: AsyncContext,
  job: () => void,
): void {
  try {
    const result = executeInContext(context, executor, () => trampoline(job));
    if (result !== undefined) {
      catchRejection(result, (error) => fail(future, error) || report(error));
    }
  } catch (error) {
    fail(future, error);
  }
}
