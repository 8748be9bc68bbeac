import { identify } from "./_identify.ts";

/** Options for the {@linkcode TimeoutError} constructor. */
export interface TimeoutErrorOptions extends ErrorOptions {
  /** The limit that passed, in milliseconds. */
  timeout?: number;
}

/**
 * A time limit passed. The message says what was being waited for.
 *
 * @example
 * ```ts
 * import { sleep, TimeoutError, withTimeout } from "@belay/concurrent";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const late = withTimeout(sleep({ hours: 1 }), 5);
 * const error = await assertRejects(() => late, TimeoutError);
 * assertEquals(error.timeout, 5);
 * ```
 */
export class TimeoutError extends Error {
  static {
    identify(this, "TimeoutError");
  }

  /** The limit that passed, in milliseconds; `NaN` if none was given. */
  declare readonly timeout: number;

  /** Makes an error for the limit in `options.timeout`. */
  constructor(message?: string, options?: TimeoutErrorOptions) {
    super(message, options);
    this.timeout = options?.timeout ?? NaN;
  }
}

/**
 * A future was cancelled. Its name is `"AbortError"`, like the platform's, and
 * its `cause` is the reason given to `cancel`.
 *
 * @example
 * ```ts
 * import { CancellationError, sleep } from "@belay/concurrent";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const nap = sleep({ hours: 1 });
 * nap.cancel(true, "shutdown");
 * const error = await assertRejects(() => nap, CancellationError);
 * assertEquals(error.cause, "shutdown");
 * ```
 */
export class CancellationError extends Error {
  static {
    identify(this, "CancellationError", "AbortError");
  }
}

/**
 * The work failed, as opposed to the wait for it. `cause` is what it threw.
 *
 * @example
 * ```ts
 * import { ExecutionError, immediateFailedFuture } from "@belay/concurrent";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const failed = immediateFailedFuture("disk full");
 * const error = await assertRejects(() => failed.get(), ExecutionError);
 * assertEquals(error.cause, "disk full");
 * ```
 */
export class ExecutionError extends Error {
  static {
    identify(this, "ExecutionError");
  }
}

/**
 * The call is not possible in the object's current state.
 *
 * @example
 * ```ts
 * import { getDone, IllegalStateError, SettableFuture } from "@belay/concurrent";
 * import { assertThrows } from "@std/assert";
 *
 * assertThrows(() => getDone(new SettableFuture()), IllegalStateError);
 * ```
 */
export class IllegalStateError extends Error {
  static {
    identify(this, "IllegalStateError");
  }
}
