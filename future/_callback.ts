import { guard } from "../core/error_handler.ts";
import type { Executor } from "../core/executor.ts";
import { subscribe } from "./_settle.ts";
import {
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  type State,
} from "./_state.ts";

/**
 * A function as a listener. With an executor it is a user's, and observes a
 * failure; without, it is the library's own clean-up, and does not.
 */
export class Callback implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  /** Cleared once it has run or been removed. */
  fn: (() => void) | undefined;
  readonly executor: Executor | undefined;

  constructor(fn: () => void, executor?: Executor) {
    this.fn = fn;
    this.executor = executor;
  }

  [NOTIFY](source: State): void {
    const run = () => {
      const fn = this.fn;
      this.fn = undefined;
      if (fn) guard(fn);
    };
    if (!this.executor) return run();
    observe(source);
    guard(() => this.executor!.execute(run));
  }
}

/** Runs `cleanup` once `future` is done, without observing its failure. */
export function whenDone(future: State, cleanup: () => void): void {
  subscribe(future, new Callback(cleanup));
}
