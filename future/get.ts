import { checkClass, checkShape } from "../core/_check.ts";
import { executionError } from "../core/_make_error.ts";
import { show } from "../core/_show.ts";
import { abortReason } from "../core/_signal.ts";
import { ExecutionError, IllegalStateError } from "../core/errors.ts";
import type { WaitOptions } from "../core/task.ts";
import { toInput } from "./engine/mod.ts";
import type { Future, ListenableFuture } from "./future.ts";

/**
 * Reads the value of a future that is done, without waiting.
 *
 * @example
 * ```ts
 * import { getDone, submit } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(getDone(submit(() => 1)), 1);
 * ```
 *
 * @param future A future. A native promise cannot be read this way.
 * @returns Its value.
 * @throws {IllegalStateError} If it is pending.
 * @throws {ExecutionError} If it failed.
 * @throws {CancellationError} If it was cancelled.
 */
export function getDone<T>(future: Future<T>): T {
  checkShape("future", future, "peek", "a Future");
  const snapshot = (future as ListenableFuture<T>).peek();
  switch (snapshot.status) {
    case "fulfilled":
      return snapshot.value;
    case "rejected":
      throw executionError(snapshot.reason);
    case "cancelled":
      throw snapshot.reason;
    case "pending":
      throw new IllegalStateError(`Cannot get the value yet: ${future}`);
  }
}

/**
 * Waits for a value, and wraps a failure in `ExecutionError`.
 *
 * @example
 * ```ts
 * import { ExecutionError, getUnchecked } from "@belay/concurrent/future";
 * import { assertRejects } from "@std/assert";
 *
 * await assertRejects(() => getUnchecked(Promise.reject("no")), ExecutionError);
 * ```
 *
 * @param future The future to wait for.
 * @returns Its value. Cancellation rejects with `CancellationError`.
 */
export function getUnchecked<T>(future: PromiseLike<T>): Promise<T> {
  return toInput("future", future).get();
}

/**
 * Waits for a value, and wraps a failure in an error class of your own.
 *
 * @example
 * ```ts
 * import { getChecked } from "@belay/concurrent/future";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * class StorageError extends Error {}
 *
 * const read = getChecked(Promise.reject("no disk"), StorageError);
 * const error = await assertRejects(() => read, StorageError);
 * assertEquals(error.cause, "no disk");
 * ```
 *
 * @param future The future to wait for.
 * @param errorClass Called as `new errorClass(message, { cause })`. The `cause`
 * is set even if the constructor drops it.
 * @param options A timeout and a signal that end the wait.
 * @returns The value. A failure, a timeout or an abort of the wait rejects with
 * `errorClass`; cancellation rejects with `CancellationError`.
 */
export function getChecked<T>(
  future: PromiseLike<T>,
  errorClass: new (message: string, options: { cause: unknown }) => Error,
  options?: WaitOptions,
): Promise<T> {
  checkClass("errorClass", errorClass);
  const input = toInput("future", future);
  return input.get(options).catch((error) => {
    const signal = options?.signal;
    const aborted = signal?.aborted && error === abortReason(signal);
    const state = input.peek();
    if (state.status === "cancelled" && error === state.reason) throw error;
    const cause = !aborted && error instanceof ExecutionError
      ? error.cause
      : error;
    const checked = new errorClass(show(cause), { cause });
    if (!("cause" in checked) || checked.cause !== cause) {
      const property = { value: cause, writable: true, configurable: true };
      Reflect.defineProperty(checked, "cause", property);
    }
    throw checked;
  });
}
