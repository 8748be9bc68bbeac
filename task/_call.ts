import { NativePromise } from "../core/_host.ts";
import { abortReason, onAbort } from "../core/_signal.ts";
import { SignalSource } from "../core/_signal_source.ts";
import { newContext } from "../core/_task_context.ts";
import { rejectTraced } from "../core/_trace.ts";
import { guard } from "../core/error_handler.ts";
import type { TaskContext } from "../core/task.ts";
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
    this.heedOwner();
    this.#heedSignal();
    if (timeout === 0) this.expire(0, `${this}`);
    // An owner stops its work itself, with no listener.
    if (signal && !this.stopped && !(SignalSource.of(signal) instanceof Job)) {
      this.#stopListening = onAbort(signal, () => this.#heedSignal());
    }
    return !this.stopped;
  }

  /** Runs `task` with `fields` as its context, unless it must not start. */
  launch<C extends TaskContext>(
    task: (context: C) => unknown,
    fields?: C,
  ): Promise<T> {
    if (this.admit() && this.begin()) this.run(task, newContext(this, fields));
    return this.promise;
  }

  /** Stops it if the signal behind it is aborting, but has not reached it yet. */
  protected heedRoot(): void {
    const { root } = this;
    if (root instanceof Call) root.#heedSignal();
  }

  #heedSignal(): void {
    const { signal } = this.timing;
    if (signal?.aborted) this.abort(abortReason(signal));
  }

  /** Like a job's, and starts the limit. */
  override begin(): boolean {
    if (!this.stopped) this.limit(this.timing.timeout);
    return super.begin();
  }

  override release(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    super.release();
  }

  protected override onValue(value: unknown): void {
    if (this.hasEnded) this.#giveLate(value);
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
    } else if (this.timeout && stopped.error === this.timeout) {
      this.#resolve(rejectTraced(this.timeout));
    } else this.#reject(stopped.error);
    if (stopped && value !== NO_VALUE) this.#giveLate(value);
    super.onEnd();
  }

  #giveLate(value: unknown): void {
    guard(() => this.timing.onLateResult?.(value as never));
  }
}
