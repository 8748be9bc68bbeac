import type { Executor } from "../../core/executor.ts";
import type { WaitOptions } from "../../core/task.ts";
import type { FutureSnapshot } from "../future.ts";
import { FORWARDS } from "./_flags.ts";
import { toInput } from "./_input.ts";
import { FLAGS, SLOT } from "./_state.ts";
import { AbstractFuture } from "./abstract_future.ts";

/**
 * A wrapper that forwards every call to another future. The wrapper keeps no
 * outcome of its own, so the two never differ, even while listeners are
 * running.
 *
 * @ignore
 */
export abstract class ForwardingFuture<T> extends AbstractFuture<T> {
  readonly #future: AbstractFuture<T>;

  /** Stands for `input`. */
  constructor(input: PromiseLike<T>) {
    super();
    this[FLAGS] = FORWARDS;
    this[SLOT] = this.#future = toInput("input", input);
  }

  /** Whether it has succeeded, failed or been cancelled. */
  override isDone(): boolean {
    return this.#future.isDone();
  }

  /** Whether it was cancelled. */
  override isCancelled(): boolean {
    return this.#future.isCancelled();
  }

  /** Cancels it unless it is done. */
  override cancel(mayInterruptIfRunning?: boolean, reason?: unknown): boolean {
    return this.#future.cancel(mayInterruptIfRunning, reason);
  }

  /** Cancels it when `signal` aborts. */
  override cancelOn(signal: AbortSignal): this {
    this.#future.cancelOn(signal);
    return this;
  }

  /** Reads the state without waiting or throwing. */
  override peek(): FutureSnapshot<T> {
    return this.#future.peek();
  }

  /** Waits for the value. `options` can end the wait early. */
  override get(options?: WaitOptions): Promise<T> {
    return this.#future.get(options);
  }

  /** Adds a listener. */
  override addListener(listener: () => void, executor?: Executor): () => void {
    return this.#future.addListener(listener, executor);
  }

  /** As on a promise. The result is a native promise. */
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.#future.then(onFulfilled, onRejected);
  }

  /** As on a promise. The result is a native promise. */
  override finally(onFinally?: (() => void) | null): Promise<T> {
    return this.#future.finally(onFinally);
  }

  /** Its outcome, or what it is waiting for. */
  override toString(): string {
    return this.#future.toString();
  }
}
