import type { WaitOptions } from "../core/task.ts";
import { limit } from "../future/_limit.ts";
import { whenDone } from "../future/_listen.ts";
import { fail, resolve } from "../future/_settle.ts";
import { Wait } from "../future/abstract_future.ts";
import type { ListenableFuture } from "../future/future.ts";

/**
 * A future that ends when `begin` says so, or when `options` give up on it.
 *
 * `begin` returns what removes its listener, so that an abandoned wait leaves
 * nothing behind.
 */
export function waitFor<T>(
  subject: () => string,
  options: WaitOptions | undefined,
  begin: (
    succeed: (value: T) => void,
    reject: (error: unknown) => void,
  ) => (() => void) | void,
): ListenableFuture<T> {
  const wait = new Wait<T>(subject);
  limit(wait, options, () => {
    const remove = begin(
      (value) => resolve(wait, value),
      (error) => void fail(wait, error),
    );
    if (remove) whenDone(wait, remove);
  });
  return wait;
}
