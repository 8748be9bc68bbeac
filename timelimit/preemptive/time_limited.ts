import type { ListenableFuture } from "../../future/future.ts";

/** A function of an isolated module, which returns a future of its result. */
export type TimeLimitedMember<M> = M extends (...args: infer A) => infer R
  ? (...args: A) => ListenableFuture<Awaited<R>>
  : never;

/** The type of an isolated proxy, which has only the functions of module `T`. */
export type TimeLimited<T> = {
  [
    K in keyof T as K extends symbol ? never
      : NonNullable<T[K]> extends (...args: never[]) => unknown ? K
      : never
  ]: TimeLimitedMember<T[K]>;
};
