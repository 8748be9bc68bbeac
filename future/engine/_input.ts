import { refuse, toArray } from "../../core/_check.ts";
import { follow, thenOf } from "./_settle.ts";
import { ownFuture } from "./_state.ts";
import { type AbstractFuture, newFuture } from "./abstract_future.ts";

/** Checks the argument called `name`, and gives it as one of our futures. */
export function toInput<T>(
  name: string,
  input: PromiseLike<T>,
): AbstractFuture<T> {
  const own = ownFuture(input);
  if (own) return own as AbstractFuture<T>;
  const then = thenOf(input) ?? refuse(name, input, "a PromiseLike");
  const future = newFuture<T>();
  follow(future, input, then);
  return future;
}

/** Like {@linkcode toInput}, but checks all inputs before it touches any. */
export function toInputs<T>(
  inputs: Iterable<PromiseLike<T>>,
): AbstractFuture<T>[] {
  const list = toArray("inputs", inputs);
  let allOwn = true;
  for (let i = 0; i < list.length; i++) {
    const own: unknown = ownFuture(list[i]);
    if (own && own === list[i]) continue;
    if (!thenOf(list[i])) refuse(`inputs[${i}]`, list[i], "a PromiseLike");
    allOwn = false;
  }
  return allOwn
    ? list as AbstractFuture<T>[]
    : list.map((input) => toInput("inputs", input));
}
