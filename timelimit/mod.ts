/**
 * Time limits that stop the work, not just the wait.
 *
 * ```ts
 * import { SimpleTimeLimiter } from "@belay/concurrent/timelimit";
 * import { assertEquals } from "@std/assert";
 *
 * const text = await new SimpleTimeLimiter().callWithTimeout(
 *   async ({ signal }) => await (await fetch("data:,hello", { signal })).text(),
 *   { seconds: 5 },
 * );
 * assertEquals(text, "hello");
 * ```
 *
 * @module
 */

export * from "../core/_exports.ts";
export type * from "../future/future.ts";
export * from "./simple_time_limiter.ts";
export type * from "./time_limiter.ts";
