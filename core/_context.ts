import { cancellationError } from "./_make_error.ts";
import type { TaskContext } from "./task.ts";

/**
 * A {@linkcode TaskContext} that makes its signal on first read: a signal costs
 * microseconds, and most tasks never look at theirs.
 */
export class Context implements TaskContext {
  declare readonly signal: AbortSignal;
  #controller: AbortController | undefined;
  #aborted = false;
  #reason: unknown;

  static #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Context): AbortSignal {
      if (!this.#controller) {
        this.#controller = new AbortController();
        if (this.#aborted) Context.#fire(this);
      }
      return this.#controller.signal;
    },
  };

  constructor() {
    // A getter on the prototype would be lost by `{ ...context }`.
    Object.defineProperty(this, "signal", Context.#signal);
  }

  /**
   * Aborts the signal with `reason`, or with a `CancellationError` if there is
   * none. It is static so that tasks do not see it.
   */
  static abort(context: Context, reason?: unknown): void {
    if (context.#aborted) return;
    context.#aborted = true;
    context.#reason = reason;
    Context.#fire(context);
  }

  static #fire(context: Context): void {
    const reason = context.#reason;
    context.#controller?.abort(
      reason === undefined ? cancellationError(reason) : reason,
    );
  }
}
