/**
 * Structured concurrency: scopes, concurrency and rate limits, and retries.
 * Unlike a future, these calls settle only once their work has ended.
 *
 * ```ts
 * import { mapConcurrent, retry } from "@belay/concurrent/task";
 * import { assertEquals } from "@std/assert";
 *
 * const pages = await mapConcurrent(
 *   ["data:,rope", "data:,harness"],
 *   (url, { signal }) =>
 *     retry(async ({ signal }) => await (await fetch(url, { signal })).text(), {
 *       signal,
 *       attemptTimeout: { seconds: 2 },
 *     }),
 *   { concurrency: 16, timeout: { minutes: 5 } },
 * );
 * assertEquals(pages, ["rope", "harness"]);
 * ```
 *
 * @module
 */

export * from "../core/_exports.ts";
export type * from "../future/future.ts";
export * from "./limiters/concurrency_limiter.ts";
export * from "./maps/for_each_concurrent.ts";
export * from "./maps/map_concurrent.ts";
export type * from "./maps/map_options.ts";
export * from "./limiters/rate_limiter.ts";
export * from "./rejected_error.ts";
export * from "./retries/retry.ts";
export type * from "./retries/retry_policy.ts";
export type * from "./run_options.ts";
export * from "./limiters/single_flight.ts";
export * from "./maps/stream_concurrent.ts";
export type * from "./watches/task_info.ts";
export * from "./scopes/task_scope.ts";
export * from "./time_left.ts";
export * from "./watches/watch_tasks.ts";
