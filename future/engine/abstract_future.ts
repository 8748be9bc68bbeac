import {
  checkExecutor,
  checkFunction,
  checkRequiredSignal,
  checkType,
  refuse,
} from "../../core/_check.ts";
import { DISPOSE, NativePromise } from "../../core/_host.ts";
import { executionError } from "../../core/_make_error.ts";
import { withNoStack } from "../../core/_stack_trace.ts";
import { catchRejection, guard, report } from "../../core/error_handler.ts";
import { DIRECT, type Executor } from "../../core/executor.ts";
import type { WaitOptions } from "../../core/task.ts";
import { describe, INSPECT, print } from "./_describe.ts";
import {
  CANCELLED,
  DONE,
  FOLLOWING,
  FULFILLED,
  INTERRUPTED,
  REJECTED,
} from "./_flags.ts";
import { boundWait, whenAborted } from "./_bounds.ts";
import { watch } from "./_listen.ts";
import {
  copyOutcome,
  fail,
  raise,
  resolve,
  settle,
  thenOf,
} from "./_settle.ts";
import {
  DESCRIBE,
  errorOf,
  FIRST,
  FLAGS,
  isDone,
  type Listener,
  observe,
  RUN_HOOKS,
  SLOT,
  type State,
} from "./_state.ts";
import { toPromise } from "./_to_promise.ts";
import { addUserListener } from "./_user_listener.ts";
import type { FutureSnapshot, ListenableFuture } from "../future.ts";

/**
 * The base of every future. Extend it to adapt work that has its own way of
 * finishing and of being stopped.
 *
 * @example
 * ```ts
 * import { AbstractFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * class NextEvent extends AbstractFuture<Event> {
 *   #listening = new AbortController();
 *
 *   constructor(target: EventTarget, type: string) {
 *     super();
 *     const { signal } = this.#listening;
 *     target.addEventListener(type, (event) => this.set(event), { signal });
 *   }
 *
 *   protected override afterDone() {
 *     this.#listening.abort();
 *   }
 * }
 *
 * const target = new EventTarget();
 * const next = new NextEvent(target, "ready");
 * target.dispatchEvent(new Event("ready"));
 * assertEquals((await next).type, "ready");
 * ```
 *
 * @typeParam T The type of the value.
 */
export abstract class AbstractFuture<T> implements ListenableFuture<T> {
  static {
    // `deadline` and `abortable` in @std/async test `instanceof Promise`.
    Object.setPrototypeOf(this.prototype, NativePromise.prototype);
  }

  /** Inherited from `Promise`. */
  declare readonly [Symbol.toStringTag]: string;
  /** @ignore @internal */
  declare [FLAGS]: number;
  /** @ignore @internal */
  declare [SLOT]: unknown;
  /** @ignore @internal */
  declare [FIRST]: Listener | undefined;

  /** Makes a pending future. */
  constructor() {
    this[FLAGS] = 0;
    this[SLOT] = this[FIRST] = undefined;
  }

  /** Whether it has succeeded, failed or been cancelled. */
  isDone(): boolean {
    return isDone(this);
  }

  /** Whether it was cancelled. */
  isCancelled(): boolean {
    return (this[FLAGS] & CANCELLED) !== 0;
  }

  /** Cancels it unless it is done. See {@linkcode Future.cancel}. */
  cancel(mayInterruptIfRunning = true, reason?: unknown): boolean {
    checkType("mayInterruptIfRunning", mayInterruptIfRunning, "boolean");
    const outcome = mayInterruptIfRunning ? CANCELLED | INTERRUPTED : CANCELLED;
    return settle(this, outcome, reason);
  }

  /** Cancels it when `signal` aborts. See {@linkcode ListenableFuture.cancelOn}. */
  cancelOn(signal: AbortSignal): this {
    checkRequiredSignal(signal);
    whenAborted(this, signal, (future, reason) => future.cancel(true, reason));
    return this;
  }

  /** Cancels it. */
  [DISPOSE](): void {
    this.cancel();
  }

  /** Reads the state without waiting or throwing. */
  peek(): FutureSnapshot<T> {
    const flags = this[FLAGS];
    if (!(flags & DONE)) return { status: "pending" };
    if (flags & FULFILLED) {
      return { status: "fulfilled", value: this[SLOT] as T };
    }
    observe(this);
    const status = flags & REJECTED ? "rejected" : "cancelled";
    return { status, reason: errorOf(this) };
  }

  /** Waits for the value. See {@linkcode Future.get}. */
  get(options?: WaitOptions): Promise<T> {
    const wait = newFuture<T>({ describe: () => describe(this) });
    observe(wait); // Its failure goes to the promise that is returned.
    boundWait(wait, options, () =>
      watch(wait, this, () => {
        if (this[FLAGS] & FULFILLED) copyOutcome(wait, this);
        else if (this[FLAGS] & CANCELLED) raise(wait, errorOf(this) as Error);
        else raise(wait, withNoStack(() => executionError(this[SLOT])));
      }));
    observe(this);
    return toPromise(wait);
  }

  /** Adds a listener. See {@linkcode ListenableFuture.addListener}. */
  addListener(listener: () => void, executor: Executor = DIRECT): () => void {
    checkFunction("listener", listener);
    checkExecutor(executor);
    return addUserListener(this, listener, executor);
  }

  /** As on a promise. The result is a native promise. */
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return toPromise<T>(this).then(onFulfilled, onRejected);
  }

  /** As on a promise. The result is a native promise. */
  catch<B = never>(
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<T | B> {
    return this.then(undefined, onRejected);
  }

  /** As on a promise. The result is a native promise. */
  finally(onFinally?: (() => void) | null): Promise<T> {
    return toPromise<T>(this).finally(onFinally);
  }

  /** Its outcome, or what it is waiting for, in at most 1,000 characters. */
  toString(): string {
    return print(this);
  }

  /**
   * Makes this future succeed. If `value` is a promise, this future takes that
   * promise's outcome, as with `setFuture`.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  protected set(value: T | PromiseLike<T>): boolean {
    return adopt(this, value);
  }

  /**
   * Makes this future fail with `error`, which may be any value.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  protected setException(error: unknown): boolean {
    return !(this[FLAGS] & FOLLOWING) && fail(this, error);
  }

  /**
   * Makes this future follow `future`, that is, take its outcome. Cancelling
   * either future cancels the other. If this future is already cancelled,
   * `future` is cancelled now. A future that follows itself fails with
   * `TypeError`.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  protected setFuture(future: PromiseLike<T>): boolean {
    if (!thenOf(future)) refuse("future", future, "a PromiseLike");
    return adopt(this, future);
  }

  /** Whether it was cancelled with `mayInterruptIfRunning`. */
  protected wasInterrupted(): boolean {
    return (this[FLAGS] & INTERRUPTED) !== 0;
  }

  /** Override to stop the work. Called once, on `cancel(true)`. */
  protected interruptTask(): void {}

  /**
   * Override to clean up. Called when the future is done, before any listener.
   */
  protected afterDone(): void {}

  /** Override to say what the future is waiting for. */
  protected pendingToString(): string | undefined {
    return undefined;
  }

  /** @ignore @internal */
  [INSPECT](): string {
    return `${this}`;
  }

  /** @ignore @internal */
  [RUN_HOOKS](): void {
    if (this[FLAGS] & INTERRUPTED) guard(() => this.interruptTask());
    try {
      const result: unknown = this.afterDone();
      if (result !== undefined) catchRejection(result);
    } catch (error) {
      report(error);
    }
  }

  /** @ignore @internal */
  [DESCRIBE](): string | undefined {
    return this.pendingToString();
  }
}

/** Resolves `future`, unless it has an outcome or already follows another. */
function adopt(future: State, value: unknown): boolean {
  const flags = future[FLAGS];
  if (flags & (FULFILLED | REJECTED | FOLLOWING)) return false;
  resolve(future, value);
  return !(flags & CANCELLED);
}

/** The library code that will settle a future made by `newFuture`. */
export interface Producer {
  /** Says what the future is waiting for. */
  describe(): string;
  /** Called once the future is done, before any listener. */
  onDone?(): void;
}

// Combinators share this one class because V8 slows down tenfold past four
// shapes of object. It lives here because `get` needs it.
class Produced<T> extends AbstractFuture<T> {
  #producer: Producer | undefined;

  constructor(producer: Producer | undefined) {
    super();
    this.#producer = producer;
  }

  protected override afterDone(): void {
    const producer = this.#producer;
    this.#producer = undefined;
    producer?.onDone?.();
  }

  protected override pendingToString(): string | undefined {
    return this.#producer?.describe();
  }
}

/** A pending future, to be settled with `succeed`, `fail` and the like. */
export function newFuture<T>(producer?: Producer): AbstractFuture<T> {
  return new Produced(producer);
}
