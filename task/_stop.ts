import { report } from "../core/error_handler.ts";
import { ExecutionError } from "../core/errors.ts";

/** Says whether an error only follows from a signal's `reason`. */
export type Excuse = (error: unknown, reason: unknown) => boolean;

/** One order to stop, shared by a job and by all the work that it reaches. */
export class Stop {
  /** What their signals abort with. */
  readonly reason: unknown;
  /** What the job that began it throws: its failure, or else the reason. */
  readonly error: unknown;
  /** The errors that have gone to the error handler. */
  #reported: Set<unknown> | undefined;

  constructor(reason: unknown, error: unknown) {
    this.reason = reason;
    this.error = error;
  }

  /** Reports an error that came afterwards, unless it is known or excused. */
  reportLater(error: unknown, isExcused: Excuse): void {
    const inner = error instanceof ExecutionError ? error.cause : error;
    if (error === this.error || inner === this.error) return;
    if (this.#reported?.has(error) || isExcused(error, this.reason)) return;
    (this.#reported ??= new Set()).add(error);
    report(error);
  }
}
