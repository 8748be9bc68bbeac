import { NativePromise } from "./_host.ts";

/** V8's additions to `Error`. */
interface V8Error {
  stackTraceLimit?: number;
  captureStackTrace?(error: object, above: unknown): void;
}

let isV8: boolean | undefined;

/** Makes an error without a stack, which is most of its cost, for `trace` to add one. */
function withNoStack(makeError: () => Error): Error {
  const { stackTraceLimit } = Error as V8Error;
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return makeError();
  } finally {
    Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
  }
}

/**
 * A promise that rejects with an error that the library makes, after giving it
 * the stack of the code that awaits it.
 *
 * Inside a promise callback V8 follows the chain of promises to the `await` at
 * its end. So nothing is captured, or paid for, until a call fails.
 */
export function rejectTraced(getError: () => Error): Promise<never> {
  function trace(): never {
    // Only V8 follows promises. Other engines, which are known by the line number that
    // they put on an error, would replace the stack with an empty one.
    isV8 ??= !["line", "lineNumber"].some((key) => key in new Error());
    if (!isV8) throw getError();
    const error = withNoStack(getError);
    if (Object.isExtensible(error)) {
      (Error as V8Error).captureStackTrace?.(error, trace);
    }
    throw error;
  }
  // The chain is complete after two microtasks: one for the caller's promise to adopt
  // this promise, and one for an `await` to call a future's `then`.
  return NativePromise.resolve().then().then(trace);
}
