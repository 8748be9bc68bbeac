import { Context } from "../core/_context.ts";
import { executionError, timeoutError } from "../core/_make_error.ts";
import { nameOf } from "../core/_show.ts";
import { guard } from "../core/error_handler.ts";
import type { Task } from "../core/task.ts";
import { describe } from "../future/_describe.ts";
import {
  cancelThenable,
  copyOutcome,
  fail,
  settle,
  thenOf,
} from "../future/_settle.ts";
import {
  CANCELLED,
  FLAGS,
  FULFILLED,
  isState,
  observe,
  reasonOf,
  REJECTED,
  SLOT,
} from "../future/_state.ts";
import { TimedFuture } from "../future/_timed_future.ts";
import type { AbstractFuture } from "../future/abstract_future.ts";

/** How a call gives its task's outcome: `raw` does not wrap a failure. */
export type CallKind = "value" | "void" | "raw";

/**
 * One call under a time limit. It does the job of `submit`, `withTimeout` and
 * a `transform` in one object, and sees a value that comes too late.
 */
export class TimedCall<T> extends TimedFuture<T> {
  readonly #kind: CallKind;
  readonly #ms: number;
  readonly #label: string | undefined;
  readonly #onLateResult: ((value: never) => void) | undefined;
  // These three are dropped when the task ends, so they tell if it is running.
  #task: Task<unknown> | undefined;
  #context: Context | undefined;
  #result: object | undefined;

  constructor(
    kind: CallKind,
    task: Task<unknown>,
    ms: number,
    label?: string,
    onLateResult?: (value: never) => void,
  ) {
    super();
    this.#kind = kind;
    this.#task = task;
    this.#ms = ms;
    this.#label = label;
    this.#onLateResult = onLateResult;
  }

  /** Starts the task, unless the caller has left. */
  run(): void {
    if (this.isDone()) return;
    try {
      const task = this.#task!;
      const result = task(this.#context = new Context());
      if (!thenOf(result)) return this.end(FULFILLED, result);
      this.#result = result as object;
      if (isState(result)) {
        observe(result);
        (result as AbstractFuture<unknown>).addListener(() => {
          if (!(result[FLAGS] & CANCELLED)) {
            return this.end(result[FLAGS], result[SLOT]);
          }
          this.#context = this.#result = undefined;
          copyOutcome(this, result);
        });
      } else {
        Promise.resolve(result).then(
          (value) => this.end(FULFILLED, value),
          (error) => this.end(REJECTED, error),
        );
      }
      if (this.isDone()) this.stopTask();
    } catch (error) {
      this.end(REJECTED, error);
    }
  }

  private end(flags: number, outcome: unknown): void {
    const kind = this.#kind;
    const onLateResult = this.#onLateResult;
    if (!this.isDone()) {
      this.#context = this.#result = undefined;
      if (flags & FULFILLED) {
        settle(this, FULFILLED, kind === "void" ? undefined : outcome);
      } else fail(this, kind === "raw" ? outcome : executionError(outcome));
    } else if (flags & FULFILLED && onLateResult) {
      guard(() => onLateResult(outcome as never));
    }
  }

  // The caller has left: by a timeout, an abort or a cancellation.
  private stopTask(): void {
    const context = this.#context;
    const result = this.#result;
    this.#context = this.#result = undefined;
    const interrupt = !this.isCancelled() || this.wasInterrupted();
    if (context && interrupt) Context.abort(context, reasonOf(this));
    if (result) cancelThenable(result, interrupt, reasonOf(this));
  }

  protected expire(): void {
    fail(this, timeoutError(this.#ms, describe(this)));
  }

  protected override afterDone(): void {
    this.#task = undefined;
    super.afterDone();
    if (this.#context) this.stopTask();
  }

  protected override pendingToString(): string {
    const label = this.#label ?? nameOf(this.#task!);
    const result = this.#result;
    return isState(result) ? `${label} <- ${describe(result)}` : label;
  }
}
