/**
 * Time limits that stop CPU-bound code, on Deno, Node and Bun.
 *
 * ```ts
 * import {
 *   callSyncWithTimeout,
 *   TimeoutError,
 * } from "@belay/concurrent/timelimit/preemptive";
 * import { assertThrows } from "@std/assert";
 *
 * const spin = () => {
 *   while (true);
 * };
 * assertThrows(() => callSyncWithTimeout(spin, 10), TimeoutError);
 * ```
 *
 * @module
 */

export type { Duration } from "../../core/duration.ts";
export * from "../../core/errors.ts";
export type { Executor, ScheduledExecutor } from "../../core/executor.ts";
export type { WaitOptions } from "../../core/task.ts";
export type * from "../../future/future.ts";
export { RejectedError } from "../../task/rejected_error.ts";
export * from "./call_sync_with_timeout.ts";
export * from "./new_isolated_proxy.ts";
export type * from "./time_limited.ts";
