import { NativePromise } from "../core/_host.ts";
import { timeoutError } from "../core/_make_error.ts";
import { abortReason, onAbort } from "../core/_signal.ts";
import { SignalSource } from "../core/_signal_source.ts";
import { startLimit } from "../core/_timer.ts";
import { rejectTraced } from "../core/_trace.ts";
import { guard } from "../core/error_handler.ts";
import { Job } from "./_job.ts";
import type { Settings } from "./_settings.ts";

const NO_VALUE = Symbol("no value");

/** A job with a caller: it heeds a signal and a limit, and settles a promise. */
export class Call<T> extends Job {
  declare readonly timing: Settings;
  #resolve!: (value: T | PromiseLike<T>) => void;
  #reject!: (error: unknown) => void;
  readonly promise: Promise<T> = new NativePromise((resolve, reject) => {
    this.#resolve = resolve;
    this.#reject = reject;
  });
  #value: unknown = NO_VALUE;
  /** Whether it was stopped by a limit of its own. */
  #expired = false;
  #stopListening: (() => void) | undefined;

  constructor(
    settings: Settings,
    outer: SignalSource | undefined = SignalSource.of(settings.signal),
  ) {
    super(settings.label, settings, outer);
  }

  /** Starts to heed the signal, and gives whether the task may still start. */
  admit(): boolean {
    const { signal, timeout } = this.timing;
    if (this.#mayStart() && timeout === 0) this.#expire(0, `${this}`);
    // An owner stops its work itself, with no listener.
    if (signal && !this.stopped && !this.isOwned) {
      this.#stopListening = onAbort(
        signal,
        () => this.abort(abortReason(signal)),
      );
    }
    return !this.stopped;
  }

  // A queued call can be reached before its own listener on the signal is.
  #mayStart(): boolean {
    const { signal } = this.timing;
    this.heedOwner();
    if (signal?.aborted) this.abort(abortReason(signal));
    return !this.stopped;
  }

  /** Like a job's, and starts the limit. */
  override begin(): boolean {
    if (this.#mayStart()) this.limit(this.timing.timeout, String);
    return super.begin();
  }

  /** Replaces its limit. `subject` says what a timeout was waiting for. */
  protected limit(ms: number, subject: (call: this) => string): void {
    if (ms === Infinity) return this.setLimit(undefined);
    const timeOut = () => this.#expire(ms, subject(this));
    try {
      this.setLimit(startLimit(this.timing.clock, timeOut, ms, this));
    } catch (error) {
      this.abort(error);
    }
  }

  #expire(ms: number, subject: string): void {
    this.#expired = !this.stopped;
    this.abort(timeoutError(ms, subject));
  }

  protected override get hasOwnGrace(): boolean {
    return true;
  }

  override release(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    super.release();
  }

  protected override onValue(value: unknown): void {
    if (this.isAnswered) this.#giveLate(value);
    else this.#value = value;
  }

  protected override onEnd(): void {
    const { stopped } = this;
    const value = this.#value;
    this.#value = NO_VALUE;
    if (!stopped) this.#resolve(value as T);
    else if (this.isStoppedByOwner) {
      // The owner gives its reason to its own caller, so nobody need await this.
      this.promise.catch(() => {});
      this.#reject(stopped.reason);
    } else if (this.#expired) {
      this.#resolve(rejectTraced(stopped.error as Error));
    } else this.#reject(stopped.error);
    if (stopped && value !== NO_VALUE) this.#giveLate(value);
    super.onEnd();
  }

  #giveLate(value: unknown): void {
    guard(() => this.timing.onLateResult?.(value as never));
  }
}
