import { keepContext } from "../core/_async_context.ts";
import { checkFunction } from "../core/_check.ts";
import { DISPOSE, NativePromise } from "../core/_host.ts";
import { nameOf } from "../core/_show.ts";
import type { WaitOptions } from "../core/task.ts";
import {
  type AbstractFuture,
  INSPECT,
  newFuture,
  observe,
  print,
  resolve,
  toInput,
  withTarget,
} from "./engine/mod.ts";
import type { Future, FutureSnapshot } from "./future.ts";
import { transform } from "./transform.ts";

// It is a view, not an `AbstractFuture`: it has no outcome of its own to keep.
class Lazy<I, O> implements Future<O> {
  declare readonly [Symbol.toStringTag]: string;
  readonly #input: AbstractFuture<I>;
  readonly #fn: (value: I) => unknown;
  readonly #name: string;

  static {
    Object.setPrototypeOf(this.prototype, NativePromise.prototype);
  }

  constructor(input: AbstractFuture<I>, fn: (value: I) => unknown) {
    this.#input = input;
    this.#fn = keepContext(fn);
    this.#name = nameOf(fn);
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

  [DISPOSE](): void {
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

  #newRead(): AbstractFuture<O> {
    return newFuture({
      describe: () => withTarget(this.#name, this.#input),
    });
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
 * @param fn Makes the result. A promise that it returns is awaited. If it
 * throws, that `get` or `await` fails.
 * @returns The view. It takes no listeners.
 */
export function lazyTransform<I, O>(
  input: PromiseLike<I>,
  fn: (value: I) => O,
): Future<Awaited<O>> {
  checkFunction("fn", fn);
  return new Lazy<I, Awaited<O>>(toInput("input", input), fn);
}
