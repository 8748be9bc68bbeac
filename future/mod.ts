/**
 * Futures: promises that can be cancelled, and the functions that combine them.
 *
 * ```ts
 * import { sleep, transform } from "@belay/concurrent/future";
 * import { assert } from "@std/assert";
 *
 * const nap = sleep({ hours: 1 });
 * const greeting = transform(nap, () => "good morning");
 * greeting.cancel();
 * assert(nap.isCancelled());
 * ```
 *
 * @module
 */

export * from "../core/_exports.ts";
export * from "./add_callback.ts";
export * from "./as_list.ts";
export * from "./catching.ts";
export { AbstractFuture } from "./engine/mod.ts";
export * from "./first.ts";
export * from "./fluent_future.ts";
export type * from "./future.ts";
export * from "./get.ts";
export * from "./immediate.ts";
export * from "./in_completion_order.ts";
export * from "./lazy_transform.ts";
export * from "./listenable_future_task.ts";
export * from "./non_cancellation_propagating.ts";
export * from "./schedule_periodic.ts";
export * from "./settable_future.ts";
export * from "./sleep.ts";
export * from "./submit.ts";
export * from "./to_future.ts";
export * from "./transform.ts";
export * from "./when_all.ts";
export * from "./with_timeout.ts";
