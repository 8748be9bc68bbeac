import { checkFunction } from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import type { WaitOptions } from "../core/task.ts";
import { INSPECT, print, withTarget } from "./_describe.ts";
import { toInput } from "./_input.ts";
import { resolve } from "./_settle.ts";
import { observe } from "./_state.ts";
import { type AbstractFuture, Wait } from "./abstract_future.ts";
import type { Future, FutureSnapshot } from "./future.ts";
import { transform } from "./transform.ts";

// It is a view, not an `AbstractFuture`: it has no outcome of its own to keep.
class Lazy<I, O> implements Future<O> {
  declare readonly [Symbol.toStringTag]: string;
  readonly #input: AbstractFuture<I>;
  readonly #fn: (value: I) => unknown;

  static {
    Object.setPrototypeOf(this.prototype, Promise.prototype);
  }

  constructor(input: AbstractFuture<I>, fn: (value: I) => unknown) {
    this.#input = input;
    this.#fn = fn;
  }

  isDone(): boolean {
    return this.#input.isDone();
  }

  isCancelled(): boolean {
    return this.#input.isCancelled();
  }

  cancel(mayInterruptIfRunning?: boolean, reason?: unknown): boolean {
    return this.#input.cancel(mayInterruptIfRunning, reason);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  get(options?: WaitOptions): Promise<O> {
    const input = this.#input;
    const result = this.#newRead();
    const value = result.get(options);
    observe(input);
    if (options?.signal?.aborted) return value;
    return value.finally(
      input.addListener(() => resolve(result, transform(input, this.#fn))),
    );
  }

  /** For `getDone`. */
  peek(): FutureSnapshot<unknown> {
    const input = this.#input;
    return (input.isDone() ? transform(input, this.#fn) : input).peek();
  }

  then<A = O, B = never>(
    onFulfilled?: ((value: O) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return (this.#input.then(this.#fn) as Promise<O>)
      .then(onFulfilled, onRejected);
  }

  // `Promise.prototype` has these two, and they work through `then`.
  declare catch: Promise<O>["catch"];
  declare finally: Promise<O>["finally"];

  #newRead(): Wait<O> {
    return new Wait(() => withTarget(nameOf(this.#fn), this.#input));
  }

  toString(): string {
    return print(
      this.isDone() ? this.#input : this.#newRead(),
    );
  }

  [INSPECT](): string {
    return this.toString();
  }
}

/**
 * A view of `input` that applies `fn` anew at each `get` or `await`, and never
 * if nobody asks. Prefer `transform`, which applies it once.
 *
 * The view and `input` share one state: cancelling either cancels both.
 *
 * @example
 * ```ts
 * import { immediateFuture, lazyTransform } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const copy = lazyTransform(immediateFuture([1]), (list) => [...list]);
 * (await copy).push(2);
 * assertEquals(await copy, [1]);
 * ```
 *
 * @param input The future to view.
 * @param fn Makes the result. A thenable is followed, and a throw fails the read.
 * @returns The view. It takes no listeners.
 */
export function lazyTransform<I, O>(
  input: PromiseLike<I>,
  fn: (value: I) => O,
): Future<Awaited<O>> {
  checkFunction("fn", fn);
  return new Lazy<I, Awaited<O>>(toInput("input", input), fn);
}
