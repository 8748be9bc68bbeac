import { NativePromise } from "../../core/_host.ts";
import { rejectTraced } from "../../core/_trace.ts";
import { CANCELLED, FULFILLED, OWN_ERROR } from "./_flags.ts";
import { subscribe } from "./_listen.ts";
import {
  errorOf,
  FLAGS,
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  SLOT,
  type State,
} from "./_state.ts";

let onAwait: ((future: State) => void) | undefined;

/**
 * Sets who is told of each pending future that is awaited. That is how the fake
 * scheduler can say what a stalled `async` function is waiting for.
 */
export function setAwaitHook(hook: typeof onAwait): void {
  onAwait = hook;
}

/** Passes a future's outcome on to a promise. */
class Bridge implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  declare readonly resolve: (value: never) => void;
  declare readonly reject: (error: unknown) => void;

  constructor(resolve: Bridge["resolve"], reject: Bridge["reject"]) {
    this[PREV] = this[NEXT] = undefined;
    this.resolve = resolve;
    this.reject = reject;
  }

  [NOTIFY](future: State): void {
    const flags = future[FLAGS];
    if (flags & FULFILLED) this.resolve(future[SLOT] as never);
    else if (flags & (OWN_ERROR | CANCELLED)) {
      this.resolve(rejectTraced(errorOf(future) as Error) as never);
    } else this.reject(future[SLOT]);
  }
}

/** A native promise of the future's outcome. */
export function toPromise<T>(future: State): Promise<T> {
  if (future[FLAGS] & FULFILLED) {
    return NativePromise.resolve(future[SLOT] as T);
  }
  observe(future);
  onAwait?.(future);
  return new NativePromise((resolve, reject) =>
    subscribe(future, new Bridge(resolve, reject))
  );
}
