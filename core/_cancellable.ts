// Once a Bluebird promise is cancelled, it calls only its `finally` callbacks,
// so whoever awaits it would wait for ever.

import { NativePromise } from "./_host.ts";
import { cancellationError } from "./_make_error.ts";

/** Another library's promise that may be cancellable. */
interface Foreign extends PromiseLike<unknown> {
  cancel?(...args: unknown[]): unknown;
  isCancelled?(): boolean;
  finally?(callback: () => void): PromiseLike<unknown>;
}

/** Calls `callback` if `foreign` turns out to be cancelled. */
export function whenCancelled(foreign: Foreign, callback: () => void): void {
  if (typeof foreign.isCancelled !== "function") return;
  foreign.finally?.(() => foreign.isCancelled!() && callback())
    .then(undefined, () => {});
}

/** Wraps `foreign` in a promise that also rejects if `foreign` is cancelled. */
export function settlingOnCancel(foreign: Foreign): PromiseLike<unknown> {
  if (typeof foreign.isCancelled !== "function") return foreign;
  let onCancelled: () => void;
  const promise = new NativePromise((resolve, reject) => {
    onCancelled = () => reject(cancellationError());
    foreign.then(resolve, reject);
    whenCancelled(foreign, onCancelled);
  });
  return Object.assign(promise, {
    cancel(...args: unknown[]): void {
      foreign.cancel?.(...args);
      if (!foreign.finally && foreign.isCancelled!()) onCancelled();
    },
  });
}
