import { refuse, toArray } from "../core/_check.ts";
import { follow, thenOf } from "./_settle.ts";
import { isState } from "./_state.ts";
import { type AbstractFuture, Wait } from "./abstract_future.ts";

/** Checks the argument called `name`, and gives it as one of our futures. */
export function toInput<T>(
  name: string,
  input: PromiseLike<T>,
): AbstractFuture<T> {
  if (isState(input)) return input as AbstractFuture<T>;
  const then = thenOf(input) ?? refuse(name, input, "a PromiseLike");
  const future = new Wait<T>();
  follow(future, input, then);
  return future;
}

/** Like {@linkcode toInput}, but checks all inputs before it touches any. */
export function toInputs<T>(
  inputs: Iterable<PromiseLike<T>>,
): AbstractFuture<T>[] {
  const list = toArray("inputs", inputs);
  let foreign = false;
  for (let i = 0; i < list.length; i++) {
    if (isState(list[i])) continue;
    if (!thenOf(list[i])) refuse(`inputs[${i}]`, list[i], "a PromiseLike");
    foreign = true;
  }
  return foreign
    ? list.map((input) => toInput("inputs", input))
    : list as AbstractFuture<T>[];
}
