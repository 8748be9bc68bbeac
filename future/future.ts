import type { Executor } from "../core/executor.ts";
import type { WaitOptions } from "../core/task.ts";

/**
 * A promise that can be cancelled and asked whether it is done.
 *
 * `then`, `catch` and `finally` return native promises, so cancellation does
 * not travel through them; use `transform` for that. Awaiting a cancelled
 * future rejects with `CancellationError`. Disposing of a future cancels it.
 *
 * A failure that nothing observes becomes an unhandled rejection, at the same moment as
 * a promise's would. A listener that has been removed is no observer. A failure is
 * dropped if it arrives after its consumer was cancelled, timed out or lost a race.
 *
 * A future takes the outcome of a promise that is passed to `set` or returned from its
 * task. If that promise is the future itself, it fails with `TypeError`. Cancelling such
 * a Bluebird promise cancels the future.
 *
 * On Deno, Node and Chromium, an error that the library makes has the stack of the code
 * that awaits it.
 */
export interface Future<T> extends Promise<T>, Disposable {
  /** Whether it has succeeded, failed or been cancelled. */
  isDone(): boolean;
  /** Whether it was cancelled. */
  isCancelled(): boolean;
  /**
   * Cancels the future, and whatever the future is waiting for. This does
   * nothing if the future is done.
   *
   * @param mayInterruptIfRunning Whether to abort the signal of a task that is
   * running. Default: `true`.
   * @param reason The reason of that signal, and the `cause` of the
   * `CancellationError`.
   * @returns Whether this call cancelled it.
   */
  cancel(mayInterruptIfRunning?: boolean, reason?: unknown): boolean;
  /**
   * Waits for the value. Giving up the wait leaves the future alone.
   *
   * @param options A timeout and a signal that end the wait.
   * @returns The value. It rejects with `ExecutionError` if the future failed,
   * `CancellationError` if it was cancelled, `TimeoutError` if the timeout
   * passed, and `signal.reason` if the signal aborted.
   */
  get(options?: WaitOptions): Promise<T>;
}

/** A future's state at one moment. `reason` is what `await` would throw. */
export type FutureSnapshot<T> =
  | { status: "pending" }
  | { status: "fulfilled"; value: T }
  | { status: "rejected" | "cancelled"; reason: unknown };

/**
 * A {@linkcode Future} that calls listeners the moment it is done.
 *
 * No chain is long enough to overflow the stack. When completions nest more than 128
 * deep, the outermost call runs the remaining callbacks before it returns.
 */
export interface ListenableFuture<T> extends Future<T> {
  /**
   * Runs `listener` when the future is done, or at once if it is already done.
   *
   * @param listener If it throws or rejects, its error goes to the error
   * handler. Nothing waits for a promise that it returns.
   * @param executor Runs the listener. Default: the direct executor.
   * @returns A function that removes the listener, in constant time.
   */
  addListener(listener: () => void, executor?: Executor): () => void;
  /**
   * Cancels the future, with `signal.reason`, when `signal` aborts.
   *
   * @param signal The future stops listening to it once the future is done.
   * @returns This future.
   */
  cancelOn(signal: AbortSignal): this;
  /** Reads the state without waiting or throwing. */
  peek(): FutureSnapshot<T>;
}
