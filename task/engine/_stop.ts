import { cancellationError } from "../../core/_make_error.ts";
import type { Timer } from "../../core/_timer.ts";
import { report } from "../../core/error_handler.ts";
import { ExecutionError } from "../../core/errors.ts";

/** Why a job was stopped. A `"refusal"` means that a queue turned it away. */
export type StopKind = "failure" | "abort" | "timeout" | "refusal";

/** Says whether `error` is only a consequence of an abort with `reason`. */
type IsConsequence = (error: unknown, reason: unknown) => boolean;

/** One order to stop, shared by a job and by all the work that it reaches. */
export class Stop {
  readonly kind: StopKind;
  #error: unknown;
  #cancellation: Error | undefined;
  /** The later errors that have gone to the error handler. */
  #reported: Set<unknown> | undefined;

  constructor(kind: StopKind, error: unknown) {
    this.kind = kind;
    this.#error = error;
  }

  /**
   * The error of the job at which the stop began. For an abort with no reason, it is
   * a `CancellationError`, which is made on first use since most are never read.
   */
  get error(): unknown {
    if (this.#error === undefined && this.kind === "abort") {
      this.#error = cancellationError();
    }
    return this.#error;
  }

  /** The reason of the signals that it aborts. After a failure, it is made on first use. */
  get reason(): unknown {
    if (this.kind !== "failure") return this.error;
    return this.#cancellation ??= cancellationError(this.error);
  }

  /** Whether a time limit caused it: one of ours, or `AbortSignal.timeout`. */
  get isTimeLimit(): boolean {
    return this.kind !== "failure" &&
      (this.#error as Error | null)?.name === "TimeoutError";
  }

  /** Reports a later error, unless it repeats an earlier one or was caused by the stop. */
  reportLater(error: unknown, isConsequence: IsConsequence): void {
    const inner = error instanceof ExecutionError ? error.cause : error;
    if (error === this.error || inner === this.error) return;
    if (this.#reported?.has(error) || isConsequence(error, this.reason)) return;
    (this.#reported ??= new Set()).add(error);
    report(error);
  }
}

/** What one job keeps once a stop has reached it. */
export class StopState {
  readonly stop: Stop;
  /** Whether the stop came from its parent, and not from the job itself. */
  readonly isFromParent: boolean;
  graceTimer: Timer | undefined;
  /** Whether a call under it spent this job's grace waiting for stuck work. */
  wasHeldUp = false;
  /** Whether it is in its second and last period of grace. */
  isExtended = false;
  /** Whether it, or a job under it, has stopped waiting for work that runs on. */
  hasLeftWork = false;

  constructor(stop: Stop, isFromParent: boolean) {
    this.stop = stop;
    this.isFromParent = isFromParent;
  }
}
