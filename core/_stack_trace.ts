import { NativePromise } from "./_host.ts";

/** V8's additions to `Error`. */
interface V8Error {
  stackTraceLimit?: number;
  captureStackTrace?(error: object, above: unknown): void;
}

let isV8: boolean | undefined;

// Only V8 follows promises. Other engines, which are known by the line number that they
// put on an error, would replace the stack with an empty one.
function followsPromises(): boolean {
  return isV8 ??= !["line", "lineNumber"].some((key) => key in new Error());
}

/** Makes an error for `rejectTraced`. Its stack is most of its cost, so it gets none here if it will there. */
export function withNoStack(makeError: () => Error): Error {
  if (!followsPromises()) return makeError();
  const { stackTraceLimit } = Error as V8Error;
  // With a limit of 0, V8 would still prepare to walk the stack.
  Reflect.set(Error, "stackTraceLimit", undefined);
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
    const error = withNoStack(getError);
    if (followsPromises() && Object.isExtensible(error)) {
      (Error as V8Error).captureStackTrace?.(error, trace);
    }
    throw error;
  }
  // The chain is complete after two microtasks: one for the caller's promise to adopt
  // this promise, and one for an `await` to call a future's `then`.
  return NativePromise.resolve().then().then(trace);
}
