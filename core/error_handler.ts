import { checkFunction } from "./_check.ts";
import { NativePromise } from "./_host.ts";

function print(...parts: unknown[]): void {
  try {
    // deno-lint-ignore no-console
    console.error(...parts);
  } catch {
    // Deno 2.2 throws if stderr is a closed pipe, and nowhere else is left to write.
  }
}

const log = (error: unknown): void => print(error);
let current = log;

/**
 * Sees each report before the handler does, and returns whether it has taken the
 * report away. `hasHandler` is false while the default handler is in place.
 */
export type ReportInterceptor = (
  error: unknown,
  hasHandler: boolean,
) => boolean;

let intercept: ReportInterceptor | undefined;

/** Sets the interceptor. It is how `withVirtualTime` fails a test for a report. */
export function setReportInterceptor(
  next: ReportInterceptor | undefined,
): void {
  intercept = next;
}

/**
 * Sets the function that gets errors with no caller to throw to, such as a
 * listener's, whether the listener throws or rejects. The default is
 * `console.error`, but inside `withVirtualTime` it fails the test.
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
 * @param handler Gets each such error. If it throws or rejects, both errors are
 * logged.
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
 * any other gets the error alone. It never throws.
 */
export function report(error: unknown, origin?: string): void {
  function logBoth(handlerError: unknown): void {
    log(error);
    log(handlerError);
  }
  try {
    if (intercept?.(error, current !== log)) return;
    if (origin && current === log) print("%s:", origin, error);
    else catchRejection(current(error), logBoth);
  } catch (handlerError) {
    logBoth(handlerError);
  }
}

/**
 * Takes the result of a user's function that nothing will await. If that result
 * is a promise and rejects, `onError` gets the error, which would otherwise end
 * the process. A future that is cancelled has not failed.
 */
export function catchRejection(
  result: unknown,
  onError: (error: unknown) => void = report,
): void {
  // Calling `then` on any other thenable could start it, as it does a query builder.
  const promise = result as Promise<unknown> & { isCancelled?(): boolean };
  const isPromise = promise instanceof NativePromise ||
    promise?.[Symbol.toStringTag] === "Promise";
  if (!isPromise) return;
  NativePromise.resolve(promise).catch((error) => {
    if (typeof promise.isCancelled !== "function" || !promise.isCancelled()) {
      onError(error);
    }
  });
}

/** Calls `task`, and reports what it throws or rejects with. */
export function guard(task: () => unknown): void {
  try {
    const result = task();
    // Every listener comes through here, and most return nothing.
    if (result !== undefined) catchRejection(result);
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
