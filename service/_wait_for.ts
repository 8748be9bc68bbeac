import type { WaitOptions } from "../core/task.ts";
import {
  boundWait,
  fail,
  newFuture,
  raise,
  succeed,
  whenDone,
} from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";

/** The ways in which a wait can end. */
export interface Ending<T> {
  succeed(value: T): void;
  /** Fails it with a service's own failure. */
  fail(cause: unknown): void;
  /** Fails it with an error that was made for this wait. */
  raise(error: Error): void;
}

/**
 * A future that ends when `begin` says so, or when `options` give up on it.
 *
 * `begin` returns what removes its listener, so that an abandoned wait leaves
 * nothing behind.
 */
export function waitFor<T>(
  describe: () => string,
  options: WaitOptions | undefined,
  begin: (ending: Ending<T>) => (() => void) | void,
): ListenableFuture<T> {
  const wait = newFuture<T>({ describe });
  boundWait(wait, options, () => {
    const remove = begin({
      succeed: (value) => void succeed(wait, value),
      fail: (cause) => void fail(wait, cause),
      raise: (error) => void raise(wait, error),
    });
    if (remove) whenDone(wait, remove);
  });
  return wait;
}
