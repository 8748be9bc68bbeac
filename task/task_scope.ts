import { checkFunction, checkType } from "../core/_check.ts";
import { Cleanups } from "../core/_cleanups.ts";
import { isCausedBy } from "../core/_obeying.ts";
import { UNREAD } from "../core/_task_context.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { Task, TaskContext } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";
import { Call } from "./_call.ts";
import { Fork } from "./_fork.ts";
import { type Settings, toSettings } from "./_settings.ts";
import type { ValueOptions } from "./run_options.ts";

/** What the body of a {@linkcode taskScope} is given. It can be destructured. */
export interface Scope extends TaskContext {
  /**
   * Starts `task`, which the scope will wait for. Cancelling the future stops
   * that task alone, and is no failure.
   *
   * While the scope is stopping, this starts nothing and gives a cancelled
   * future. Once its tasks have all ended, it throws `IllegalStateError`.
   */
  fork<T>(task: Task<T>): ListenableFuture<T>;
  /**
   * Adds a clean-up. Clean-ups are awaited last in, first out, once the tasks
   * have ended, and have no limit. One that is added after the end runs at once.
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

class ScopeCall<T> extends Call<T> {
  readonly #failFast: boolean;
  readonly #cleanups = new Cleanups();

  constructor(settings: Settings, failFast: boolean) {
    super(settings);
    this.#failFast = failFast;
  }

  start(body: (scope: Scope) => unknown): Promise<T> {
    return this.launch<Scope>(body, {
      signal: UNREAD,
      fork: (task) => this.#fork(task),
      defer: (cleanup) => this.#cleanups.add(cleanup),
    });
  }

  #fork<U>(task: Task<U>): ListenableFuture<U> {
    checkFunction("task", task);
    if (this.hasEnded && !(this.stopped && this.hasWork)) {
      throw new IllegalStateError(
        `Cannot fork in scope "${this}": it has ended`,
      );
    }
    const fork = new Fork<U>(task, this, this.#failFast);
    if (this.stopped) fork.abort(this.stopped.reason);
    return fork.start(task);
  }

  protected override onEnd(): void {
    if (this.#cleanups.skipIfEmpty()) return super.onEnd();
    // As in a service: awaiting stopped work is no failure, but a fresh abort is.
    this.#cleanups.run((error) => this.fail(error, isCausedBy))
      .then(() => super.onEnd());
  }
}

/**
 * Runs `body`, and answers once it, its forks and its clean-ups have all ended.
 *
 * A failure of the body or of any fork stops the rest, and so does an abort or
 * a timeout. The call rejects with the first error or reason; later errors go to
 * the error handler. Calls that are given the scope's signal are waited for too.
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
 */
export function taskScope<T>(
  body: (scope: Scope) => T | PromiseLike<T>,
  options: ScopeOptions<T> = {},
): Promise<T> {
  checkFunction("body", body);
  const settings = toSettings(body, options);
  const { failFast = true } = options;
  checkType("failFast", failFast, "boolean");
  return new ScopeCall<T>(settings, failFast).start(body);
}
