import { keepContext } from "../core/_async_context.ts";
import { settlingOnCancel } from "../core/_cancellable.ts";
import type { Deadline } from "../core/_deadline.ts";
import { NativePromise } from "../core/_host.ts";
import { executionError, timeoutError } from "../core/_make_error.ts";
import { type AdoptedCall, originOf } from "../core/_signal_origin.ts";
import { SignalSource } from "../core/_signal_source.ts";
import { newContext } from "../core/_task_context.ts";
import { guard } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { Task } from "../core/task.ts";
import {
  type AbstractFuture,
  cancelThenable,
  copyOutcome,
  describe,
  errorOf,
  fail,
  hasFailed,
  hasSucceeded,
  isDone,
  newFuture,
  observe,
  type OwnFuture,
  ownFuture,
  type Producer,
  raise,
  reasonOf,
  succeed,
  thenOf,
  valueOf,
  wasInterrupted,
  whenAborted,
  whenDone,
  withTarget,
} from "../future/engine/mod.ts";

/** How a call gives its task's outcome: `raw` does not wrap a failure. */
export type CallKind = "value" | "void" | "raw";

/**
 * One time-limited call. Whatever ends its future first stops the task.
 *
 * This does the job of `submit` and a `transform` with a single future. Unlike
 * those two, it sees a value that comes too late, for `onLateResult`.
 */
export class TimedCall<T> implements Producer {
  readonly future: AbstractFuture<T> = newFuture(this);
  readonly #kind: CallKind;
  readonly #name: string;
  readonly #onLateResult: ((value: never) => void) | undefined;
  /** Set if a task owns this call. The owner waits for the call through it. */
  readonly #child: AdoptedCall | undefined;
  readonly #source: AdoptedCall | SignalSource;
  #phase: "waiting" | "running" | "ended" = "waiting";
  /** What the running task returned. */
  #result: PromiseLike<unknown> | undefined;
  /** For a task that runs outside: its signal's source, and what else stops it. */
  #outside: SignalSource | undefined;
  #onAbort: (() => void) | undefined;
  /** The deadline that `#outside` had before this call. */
  #earlier: Deadline | undefined;

  constructor(
    kind: CallKind,
    name: string,
    signal: AbortSignal | null | undefined,
    onLateResult: ((value: never) => void) | undefined,
    abandon: boolean,
  ) {
    this.#kind = kind;
    this.#name = name;
    this.#onLateResult = onLateResult && keepContext(onLateResult);
    const outer = originOf(signal);
    outer?.deadline?.expireIfPassed();
    this.#child = outer?.adopt?.(name, abandon);
    this.#source = this.#child ?? new SignalSource(outer?.deadline);
    whenAborted(this.future, signal);
  }

  /** Fails the call once `ms` have passed. */
  limit(scheduler: ScheduledExecutor, ms: number): void {
    const { future } = this;
    if (isDone(future)) return;
    const expire = () => raise(future, timeoutError(ms, describe(future)));
    try {
      this.#source.limit(scheduler, expire, ms, future);
    } catch (error) {
      fail(future, error);
    }
  }

  /** Starts the task, unless the caller has left. */
  start(task: Task<unknown>): void {
    if (isDone(this.future)) return;
    this.#phase = "running";
    try {
      const result = task(newContext(this.#source));
      if (thenOf(result)) this.follow(result as PromiseLike<unknown>);
      else this.#onValue(result);
    } catch (error) {
      this.#onError(error);
    }
  }

  /**
   * Like `start`, for a task that the caller runs itself, and then ends with
   * `follow` or `dismiss`. `source` shows this call's limit, and aborts with it.
   */
  startOutside(source?: SignalSource, onAbort?: () => void): void {
    this.#phase = "running";
    this.#onAbort = onAbort;
    if (!source) return;
    this.#outside = source;
    this.#earlier = source.deadline;
    source.deadline = this.#source.deadline;
  }

  /** Ends a call that has nothing to wait for, and whose future nobody gets. */
  dismiss(): void {
    this.#phase = "ended";
    if (this.#outside) this.#outside.deadline = this.#earlier;
    observe(this.future);
    succeed(this.future);
  }

  /**
   * Takes the outcome of what the task returned. With `atOnce`, a thenable's
   * `then` is called now, and not in a microtask as `await` would call it.
   */
  follow(result: PromiseLike<unknown>, atOnce = false): void {
    this.#result = result;
    const own = ownFuture(result);
    if (own) {
      observe(own);
      whenDone(own, () => this.#onOutcome(own));
    } else {
      this.#result = settlingOnCancel(result);
      const promise = atOnce
        ? new NativePromise(this.#result.then.bind(this.#result))
        : NativePromise.resolve(this.#result);
      promise.then(
        (value) => this.#onValue(value),
        (error) => this.#onError(error),
      );
    }
    if (this.#phase === "running" && isDone(this.future)) this.#stopTask();
  }

  describe(): string {
    return withTarget(this.#name, this.#result);
  }

  onDone(): void {
    const child = this.#child;
    // The owner reports the stop to its own caller. So this future's failure
    // must not become an unhandled rejection.
    if (child?.isStoppedByParent) observe(this.future);
    if (this.#phase === "running") this.#stopTask();
    if (!child) return (this.#source as SignalSource).release();
    child.cancelLimit();
    if (this.#phase === "waiting") child.taskEnded();
  }

  #onOutcome(result: OwnFuture): void {
    if (hasSucceeded(result)) return this.#onValue(valueOf(result));
    if (hasFailed(result)) return this.#onError(errorOf(result));
    this.#phase = "ended";
    copyOutcome(this.future, result);
    this.#child?.taskThrew(errorOf(result));
  }

  #onValue(value: unknown): void {
    this.#phase = "ended";
    if (!succeed(this.future, this.#kind === "void" ? undefined : value)) {
      guard(() => this.#onLateResult?.(value as never));
    }
    this.#child?.taskEnded();
  }

  #onError(error: unknown): void {
    this.#phase = "ended";
    const isTaken = !isDone(this.future);
    if (this.#kind === "raw") fail(this.future, error);
    else if (isTaken) raise(this.future, executionError(error));
    if (isTaken) this.#child?.taskThrew(error);
    else this.#child?.taskThrewUnheard(error);
  }

  // The caller has left: by a timeout, an abort or a cancellation.
  #stopTask(): void {
    const { future } = this;
    const interrupt = hasFailed(future) || wasInterrupted(future);
    if (interrupt) {
      (this.#outside ?? this.#source).abort(reasonOf(future));
      this.#onAbort?.();
    }
    if (this.#result) {
      cancelThenable(this.#result as object, interrupt, reasonOf(future));
    }
  }
}
