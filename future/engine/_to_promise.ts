import { NativePromise } from "../../core/_host.ts";
import { rejectTraced } from "../../core/_stack_trace.ts";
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
 * Sets a function to call with each pending future that is awaited. That is how
 * the fake scheduler can say what a stalled `async` function is waiting for.
 */
export function setAwaitHook(hook: typeof onAwait): void {
  onAwait = hook;
}

type Settle = (outcome: unknown) => void;

/** Settles a native promise by its future's outcome. */
class Awaiter implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  declare readonly resolve: Settle;
  declare readonly reject: Settle;

  constructor(resolve: Settle, reject: Settle) {
    this[PREV] = this[NEXT] = undefined;
    this.resolve = resolve;
    this.reject = reject;
  }

  [NOTIFY](future: State): void {
    const flags = future[FLAGS];
    if (flags & FULFILLED) this.resolve(future[SLOT]);
    else if (flags & (OWN_ERROR | CANCELLED)) this.resolve(traced(future));
    else this.reject(future[SLOT]);
  }
}

function traced(future: State): Promise<never> {
  return rejectTraced(() => errorOf(future) as Error);
}

/** A native promise of the future's outcome. */
export function toPromise<T>(future: State): Promise<T> {
  if (future[FLAGS] & FULFILLED) {
    return NativePromise.resolve(future[SLOT] as T);
  }
  observe(future);
  onAwait?.(future);
  return new NativePromise((resolve, reject) =>
    subscribe(future, new Awaiter(resolve as Settle, reject))
  );
}
