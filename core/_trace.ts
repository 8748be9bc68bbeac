import { NativePromise } from "./_host.ts";

interface Tracer {
  captureStackTrace?(error: object, above: unknown): void;
}

/**
 * A promise that rejects with `error`, which the library made, after giving it
 * the stack of the code that awaits it.
 *
 * Inside a promise callback V8 follows the chain of promises to the `await` at
 * its end. So nothing is captured, or paid for, until a call fails.
 */
export function rejectTraced(error: Error): Promise<never> {
  function trace(): never {
    // Other engines, which note a line on the error, would only blank the stack.
    const isV8 = !("line" in error || "lineNumber" in error);
    if (isV8 && Object.isExtensible(error)) {
      (Error as Tracer).captureStackTrace?.(error, trace);
    }
    throw error;
  }
  // The chain is whole two turns on: one for the caller's promise to adopt this
  // one, and one for an `await` to call a future's `then`.
  return NativePromise.resolve().then().then(trace);
}
