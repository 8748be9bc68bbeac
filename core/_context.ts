import { cancellationError } from "./_make_error.ts";
import type { TaskContext } from "./task.ts";

/**
 * A {@linkcode TaskContext} that makes its signal on first read: a signal costs
 * microseconds, and most tasks never look at theirs.
 */
export class Context implements TaskContext {
  declare readonly signal: AbortSignal;
  #controller: AbortController | undefined;
  /** Once aborted, the reason in a box. */
  #aborted: [reason: unknown] | undefined;

  static #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Context): AbortSignal {
      const { signal } = this.#controller ??= new AbortController();
      if (this.#aborted && !signal.aborted) Context.abort(this);
      return signal;
    },
  };

  constructor() {
    // A getter on the prototype would be lost by `{ ...context }`.
    Object.defineProperty(this, "signal", Context.#signal);
  }

  /**
   * Aborts the signal with `given`, or with a `CancellationError` if there is no
   * reason. It is static so that tasks do not see it.
   */
  static abort(context: Context, given?: unknown): void {
    const [reason] = context.#aborted ??= [given];
    context.#controller?.abort(
      reason === undefined ? cancellationError() : reason,
    );
  }
}
