import { captureContext, keepContext } from "../core/_async_context.ts";
import {
  checkExecutor,
  checkFunction,
  checkScheduler,
} from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import {
  DIRECT,
  type Executor,
  type ScheduledExecutor,
} from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Task, TaskContext } from "../core/task.ts";
import {
  type AbstractFuture,
  execute,
  followResult,
  newFuture,
  type OwnFuture,
  resolve,
  runTask,
  setTimer,
  type TakeResult,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

function futureOf<T>(task: Task<T>): AbstractFuture<T> {
  checkFunction("task", task);
  const name = nameOf(task);
  return newFuture({ describe: () => `${name} (not started)` });
}

function start<T>(
  task: Task<T>,
  executor: Executor,
  takeResult: TakeResult,
): ListenableFuture<T> {
  const future = futureOf(task);
  checkExecutor(executor);
  const context = executor === DIRECT ? undefined : captureContext();
  execute(future, executor, context, () => runTask(future, task, takeResult));
  return future;
}

/**
 * Runs a task and gives a future that can cancel it.
 *
 * Cancelling aborts the task's signal, and cancels any future that the task
 * returned. If the task has not started yet, it never starts.
 *
 * @example
 * ```ts
 * import { sleep, submit } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * let stopped = false;
 * const job = submit(async ({ signal }) => {
 *   signal.addEventListener("abort", () => stopped = true);
 *   await sleep({ hours: 1 }, { signal });
 * });
 * job.cancel();
 * assertEquals(stopped, true);
 * ```
 *
 * @param task The work. If it returns a promise, the future takes that
 * promise's outcome. If it throws, the future fails.
 * @param executor Runs the task. Default: the direct executor, so at once.
 * @returns A future of the task's result.
 */
export function submit<T>(
  task: Task<T>,
  executor: Executor = DIRECT,
): ListenableFuture<T> {
  return start(task, executor, resolve);
}

/**
 * Like {@linkcode submit}, for a task that must return a thenable.
 *
 * @example
 * ```ts
 * import { submitAsync } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(await submitAsync(() => Promise.resolve(1)), 1);
 * ```
 *
 * @param task Must return a thenable, or the future fails with `TypeError`.
 * @param executor Runs the task. Default: the direct executor, so at once.
 * @returns A future that follows the task's result.
 */
export function submitAsync<T>(
  task: (context: TaskContext) => PromiseLike<T>,
  executor: Executor = DIRECT,
): ListenableFuture<T> {
  return start<T>(task, executor, followResult);
}

/**
 * Like {@linkcode submitAsync}, after a delay. Cancelling clears the timer.
 *
 * @example
 * ```ts
 * import { scheduleAsync } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(await scheduleAsync(() => Promise.resolve(1), 5), 1);
 * ```
 *
 * @param task Must return a thenable, or the future fails with `TypeError`.
 * @param delay How long to wait first.
 * @param scheduler Runs the task. Default: the system scheduler.
 * @returns A future that follows the task's result.
 */
export function scheduleAsync<T>(
  task: (context: TaskContext) => PromiseLike<T>,
  delay: Duration,
  scheduler: ScheduledExecutor = SYSTEM,
): ListenableFuture<T> {
  const future = futureOf<T>(task);
  const ms = toMillis("delay", delay);
  checkScheduler(scheduler);
  const run = keepContext((own: OwnFuture) => runTask(own, task, followResult));
  setTimer(future, scheduler, ms, run);
  return future;
}
