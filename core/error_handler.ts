import { checkFunction } from "./_check.ts";

// deno-lint-ignore no-console
const log = (error: unknown): void => console.error(error);
let current = log;

/**
 * Sets the function that gets errors with no caller to throw to, such as a
 * listener's. The default is `console.error`.
 *
 * @example
 * ```ts
 * import { immediateVoidFuture, setErrorHandler } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const errors: unknown[] = [];
 * const previous = setErrorHandler((error) => errors.push(error));
 * immediateVoidFuture().addListener(() => {
 *   throw "oops";
 * });
 * setErrorHandler(previous);
 * assertEquals(errors, ["oops"]);
 * ```
 *
 * @param handler Gets each such error. If it throws, both errors are logged.
 * @returns The previous handler.
 */
export function setErrorHandler(
  handler: (error: unknown) => void,
): (error: unknown) => void {
  checkFunction("handler", handler);
  const previous = current;
  current = handler;
  return previous;
}

/**
 * Hands `error` to the error handler. The default one prints `origin` with it;
 * any other gets the error alone.
 */
export function report(error: unknown, origin?: string): void {
  try {
    // deno-lint-ignore no-console
    if (origin && current === log) console.error("%s:", origin, error);
    else current(error);
  } catch (handlerError) {
    log(error);
    log(handlerError);
  }
}

/** Calls `task`, and reports what it throws. */
export function guard(task: () => unknown): void {
  try {
    task();
  } catch (error) {
    report(error);
  }
}

/** Calls a user's `listener`, if any, and reports what it throws or rejects with. */
export function notify<E>(
  listener: ((event: E) => unknown) | undefined,
  event: E,
): void {
  if (listener) (async () => await listener(event))().catch(report);
}
