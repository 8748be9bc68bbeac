import { NativePromise } from "../../core/_host.ts";
import { rejectTraced } from "../../core/_stack_trace.ts";
import { CANCELLED, FULFILLED, OWN_ERROR } from "./_flags.ts";
import { whenDone } from "./_listen.ts";
import { errorOf, FLAGS, observe, SLOT, type State } from "./_state.ts";

let onAwait: ((future: State) => void) | undefined;

/**
 * Sets a function to call with each pending future that is awaited. That is how
 * the fake scheduler can say what a stalled `async` function is waiting for.
 */
export function setAwaitHook(hook: typeof onAwait): void {
  onAwait = hook;
}

/** A native promise of the future's outcome. */
export function toPromise<T>(future: State): Promise<T> {
  if (future[FLAGS] & FULFILLED) {
    return NativePromise.resolve(future[SLOT] as T);
  }
  observe(future);
  onAwait?.(future);
  return new NativePromise((resolve, reject) =>
    whenDone(future, () => {
      const flags = future[FLAGS];
      if (flags & FULFILLED) resolve(future[SLOT] as T);
      else if (flags & (OWN_ERROR | CANCELLED)) {
        resolve(rejectTraced(() => errorOf(future) as Error));
      } else reject(future[SLOT]);
    })
  );
}
