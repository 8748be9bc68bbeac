import { NativePromise } from "../../core/_host.ts";
import { FULFILLED } from "./_flags.ts";
import { FIRST, FLAGS, SLOT } from "./_state.ts";
import { AbstractFuture } from "./abstract_future.ts";

/** All finished futures share this prototype, since each new shape of future slows V8. */
let prototype: object | undefined;

/**
 * A future that has succeeded with no value, for a caller that hands the same
 * one out again and again.
 *
 * The future is also a native promise, with the native `constructor`. So
 * `await` uses it directly, at a quarter of the cost of calling a future's
 * `then`.
 */
export function newFinishedFuture(): AbstractFuture<void> {
  prototype ??= Object.create(AbstractFuture.prototype, {
    constructor: { value: NativePromise },
  });
  return Object.assign(
    Object.setPrototypeOf(NativePromise.resolve(), prototype!),
    {
      [FLAGS]: FULFILLED,
      [SLOT]: undefined,
      [FIRST]: undefined,
    },
  );
}
