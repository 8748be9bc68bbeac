import { checkFunction, checkType } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import type { Duration } from "../../core/duration.ts";
import type { Task, TaskContext } from "../../core/task.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { toSettings } from "../engine/mod.ts";
import type { ValueOptions } from "../run_options.ts";
import { ScopeCall } from "./_scope_call.ts";

/** Options for {@linkcode Scope.fork}. */
export interface ForkOptions<T> {
  /** Names the fork in messages. Default: the function's name. */
  label?: string | undefined;
  /**
   * Stops the task, and the fork then fails with `TimeoutError`. With 0, the task
   * never starts. Default: none.
   */
  timeout?: Duration | undefined;
  /** Receives a value that the task gave after it was cancelled or timed out. */
  onLateResult?: ((value: T) => void) | undefined;
}

/** What the body of a {@linkcode taskScope} is given. It can be destructured. */
export interface Scope extends TaskContext {
  /**
   * Starts `task`, which the scope will wait for. Cancelling the future stops
   * that task alone, and is no failure.
   *
   * While the scope is stopping, this starts nothing and gives a cancelled
   * future.
   *
   * @throws {TypeError} If an argument or an option has the wrong type.
   * @throws {RangeError} If `timeout` is negative.
   * @throws {IllegalStateError} If the scope's tasks have all ended.
   */
  fork<T>(task: Task<T>, options?: ForkOptions<T>): ListenableFuture<T>;
  /**
   * Adds a clean-up. Clean-ups are awaited last in, first out, once the tasks
   * have ended, and have no limit. One that is added after the end runs at once.
   *
   * A clean-up's error fails the scope if it is the first error, and the other
   * clean-ups still run. An abandoned scope runs its clean-ups too.
   *
   * @throws {TypeError} If `cleanup` is not a function.
   */
  defer(cleanup: () => unknown): void;
}

/** Options for {@linkcode taskScope}. */
export interface ScopeOptions<T> extends ValueOptions<T> {
  /**
   * Whether a fork's failure fails the scope. If not, it is an ordinary failed
   * future. Default: `true`.
   */
  failFast?: boolean | undefined;
}

/**
 * Runs `body`, and settles once it, its forks and its clean-ups have all ended.
 *
 * A failure of the body or of any fork stops the rest, and so does an abort or
 * a timeout. The call rejects with the first error or reason; later errors go to
 * the error handler. Calls that are given the scope's signal are waited for too.
 * After a failure, the other tasks' signals abort with a `CancellationError` that has
 * the failure as its `cause`.
 *
 * @example
 * ```ts
 * import { sleep, taskScope } from "@belay/concurrent";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const log: string[] = [];
 * const job = taskScope(({ fork, defer }) => {
 *   defer(() => log.push("close"));
 *   fork(async ({ signal }) => {
 *     try {
 *       await sleep({ hours: 1 }, { signal });
 *     } finally {
 *       log.push("roll back");
 *     }
 *   });
 *   fork(() => Promise.reject(new RangeError("too heavy")));
 * });
 * await assertRejects(() => job, RangeError);
 * assertEquals(log, ["roll back", "close"]);
 * ```
 *
 * @param body Starts at once.
 * @param options What stops it, and how long it waits after that.
 * @returns What `body` returns.
 * @throws {TypeError} If an argument or an option has the wrong type.
 * @throws {RangeError} If a duration is negative.
 */
export function taskScope<T>(
  body: (scope: Scope) => T | PromiseLike<T>,
  options: ScopeOptions<T> = {},
): Promise<T> {
  checkFunction("body", body);
  const settings = toSettings(options);
  refuseMisplaced("taskScope", options);
  const { failFast = true } = options;
  checkType("failFast", failFast, "boolean");
  return new ScopeCall<T>(body, settings, failFast).start();
}
