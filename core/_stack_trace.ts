import { NativePromise } from "./_host.ts";

/** V8's additions to `Error`. */
interface Tracer {
  stackTraceLimit?: number;
  captureStackTrace?(error: object, above: unknown): void;
}

let isV8: boolean | undefined;

/** Capturing a stack is most of an error's cost, and this one would be replaced. */
function withNoStack(makeError: () => Error): Error {
  const { stackTraceLimit } = Error as Tracer;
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
    // Other engines, which note a line on an error, would only blank the stack.
    isV8 ??= !["line", "lineNumber"].some((key) => key in new Error());
    if (!isV8) throw getError();
    const error = withNoStack(getError);
    if (Object.isExtensible(error)) {
      (Error as Tracer).captureStackTrace?.(error, trace);
    }
    throw error;
  }
  // The chain is whole two turns on: one for the caller's promise to adopt this
  // one, and one for an `await` to call a future's `then`.
  return NativePromise.resolve().then().then(trace);
}
