import { checkObject, checkOptional } from "../core/_check.ts";
import { aggregate, isUnsuccessful } from "./_aggregate.ts";
import {
  hasSucceeded,
  type OwnFuture,
  succeed,
  toInputs,
  valueOf,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/** Options for {@linkcode allAsList}. */
export interface AllAsListOptions {
  /** Cancels the other inputs once one fails or is cancelled. Default: `false`. */
  cancelOnFailure?: boolean | undefined;
}

function giveValues(output: OwnFuture, inputs: OwnFuture[]): void {
  const values: unknown[] = inputs.slice();
  for (let i = 0; i < inputs.length; i++) {
    values[i] = hasSucceeded(inputs[i]!) ? valueOf(inputs[i]!) : null;
  }
  succeed(output, values);
}

/**
 * Gives the values of all inputs, in order, or the first failure.
 *
 * Cancelling the result cancels every input. A cancelled input cancels the
 * result, but not the other inputs. Failures after the first are dropped.
 *
 * @example
 * ```ts
 * import { allAsList, immediateFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const [count, unit] = await allAsList([
 *   immediateFuture(60),
 *   Promise.resolve("metres"),
 * ]);
 * assertEquals(`${count.toFixed()} ${unit.trim()}`, "60 metres");
 * ```
 *
 * @param inputs The futures to wait for. A tuple keeps its types.
 * @param options Whether a failure cancels the other inputs.
 * @returns A future of the values.
 */
export function allAsList<T extends readonly PromiseLike<unknown>[] | []>(
  inputs: T,
  options?: AllAsListOptions,
): ListenableFuture<{ -readonly [K in keyof T]: Awaited<T[K]> }>;
/** Gives the values of any iterable of inputs, in order, or the first failure. */
export function allAsList<T>(
  inputs: Iterable<PromiseLike<T>>,
  options?: AllAsListOptions,
): ListenableFuture<T[]>;
export function allAsList(
  inputs: Iterable<PromiseLike<unknown>>,
  options: AllAsListOptions = {},
): ListenableFuture<unknown[]> {
  checkObject("options", options);
  const { cancelOnFailure = false } = options;
  checkOptional("cancelOnFailure", cancelOnFailure, "boolean");
  return aggregate(toInputs(inputs), {
    label: "allAsList",
    isDecisive: isUnsuccessful,
    cancelsRest: cancelOnFailure,
    onAll: giveValues,
  });
}

/**
 * Gives the values of all inputs, in order, with `null` for each one that
 * failed or was cancelled. Cancelling the result cancels every input.
 *
 * @example
 * ```ts
 * import { immediateFuture, successfulAsList } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const values = successfulAsList([immediateFuture(1), Promise.reject("no")]);
 * assertEquals(await values, [1, null]);
 * ```
 *
 * @param inputs The futures to wait for. A tuple keeps its types.
 * @returns A future of the values. It never fails.
 */
export function successfulAsList<
  T extends readonly PromiseLike<unknown>[] | [],
>(
  inputs: T,
): ListenableFuture<{ -readonly [K in keyof T]: Awaited<T[K]> | null }>;
/** Gives the values of any iterable of inputs, with `null` for each failure. */
export function successfulAsList<T>(
  inputs: Iterable<PromiseLike<T>>,
): ListenableFuture<(T | null)[]>;
export function successfulAsList(
  inputs: Iterable<PromiseLike<unknown>>,
): ListenableFuture<unknown[]> {
  return aggregate(toInputs(inputs), {
    label: "successfulAsList",
    onAll: giveValues,
  });
}
