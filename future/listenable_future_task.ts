import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { checkFunction } from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import type { Task } from "../core/task.ts";
import { thenGive } from "./_then_give.ts";
import { AbstractFuture, runTask } from "./engine/mod.ts";

/**
 * A future of a task that starts when you call `run`, for queues and pools.
 *
 * If you cancel the future before `run`, the task never starts. Cancelling
 * later aborts the task's signal, and cancels any future that the task
 * returned.
 *
 * @example
 * ```ts
 * import { ListenableFutureTask } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const task = ListenableFutureTask.create(() => 6 * 7);
 * assertEquals(task.isDone(), false);
 * task.run();
 * assertEquals(await task, 42);
 * ```
 *
 * @typeParam T The type of the value.
 */
export class ListenableFutureTask<T> extends AbstractFuture<T> {
  #task: Task<T> | undefined;
  #context: AsyncContext = captureContext();

  private constructor(task: Task<T>) {
    super();
    this.#task = task;
  }

  /** Makes a future of what `task` returns. */
  static create<T>(task: Task<T>): ListenableFutureTask<T>;
  /** Makes a future that gives `result` once `runnable` has ended. */
  static create<T>(runnable: Task<unknown>, result: T): ListenableFutureTask<T>;
  static create(
    task: Task<unknown>,
    ...result: unknown[]
  ): ListenableFutureTask<unknown> {
    checkFunction("task", task);
    return new ListenableFutureTask(
      result.length > 0 ? thenGive(task, result[0]) : task,
    );
  }

  /** Starts the task, unless it has started or been cancelled. Never throws. */
  run(): void {
    const task = this.#task;
    const context = this.#context;
    this.#task = this.#context = undefined;
    if (task) runInContext(context, () => runTask(this, task));
  }

  /** Lets go of the task. */
  protected override afterDone(): void {
    this.#task = this.#context = undefined;
  }

  /** Names the task. */
  protected override pendingToString(): string | undefined {
    return this.#task && `${nameOf(this.#task)} (not started)`;
  }
}
