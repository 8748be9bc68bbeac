import { cancellationError } from "./_make_error.ts";
import { type Limit, TIME_LEFT } from "./_timer.ts";

const sources = new WeakMap<AbortSignal, SignalSource>();

/** A timed call's place among the work of the task that owns it. */
export interface Ward extends SignalSource {
  /** Whether it was stopped because its owner was. */
  readonly isStoppedByOwner: boolean;
  /** Its task has ended, or will never start. */
  taskEnded(): void;
  /** Its task has thrown. `isTaken` says that the caller is given the error. */
  taskThrew(error: unknown, isTaken: boolean): void;
}

/**
 * What stands behind a signal that the library gives to a task: the means to
 * abort it, and the limits that will.
 *
 * The signal is made when first read. One costs microseconds, and most tasks
 * never look at theirs.
 */
export class SignalSource {
  #controller: AbortController | undefined;
  #aborted = false;
  #reason: unknown;
  #limit: Limit | undefined;
  /** The source whose abort reaches this one. `null` once it is released. */
  #outer: SignalSource | null | undefined;

  constructor(outer?: SignalSource) {
    this.#outer = outer;
  }

  /** The source of `signal`, if the library made it and its task is not over. */
  static of(signal: AbortSignal | null | undefined): SignalSource | undefined {
    return signal ? sources.get(signal) : undefined;
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const { signal } = this.#controller = new AbortController();
    if (this.#outer !== null) sources.set(signal, this);
    if (this.#aborted) this.#controller.abort(this.reason);
    return signal;
  }

  get aborted(): boolean {
    return this.#aborted;
  }

  /** Why it aborted: the reason given, or else a `CancellationError`. */
  get reason(): unknown {
    if (this.#reason === undefined) this.#reason = cancellationError();
    return this.#reason;
  }

  /** Aborts the signal. The first reason stands. */
  abort(reason?: unknown): void {
    if (this.#aborted) return;
    this.#aborted = true;
    this.#reason = reason;
    this.#controller?.abort(this.reason);
  }

  /** Replaces its time limit, and cancels the timer of the one before. */
  setLimit(limit: Limit | undefined): void {
    this.#limit?.cancel();
    this.#limit = limit;
  }

  /** The milliseconds until the nearest limit, its own or an outer one. */
  timeLeft(): number {
    let nearest = Infinity;
    // deno-lint-ignore no-this-alias
    for (let at: SignalSource | null | undefined = this; at; at = at.#outer) {
      if (at.#aborted) return 0;
      const left = at.#limit?.[TIME_LEFT]() ?? Infinity;
      if (left < nearest) nearest = left;
    }
    return Math.max(0, nearest);
  }

  /** Takes charge of a timed call that was given this signal, if it owns work. */
  adopt(_name: string): Ward | undefined {
    return undefined;
  }

  /** Its task is over: no limit applies any more, and the signal lets go of it. */
  release(): void {
    this.setLimit(undefined);
    this.#outer = null;
    if (this.#controller) sources.delete(this.#controller.signal);
  }
}
