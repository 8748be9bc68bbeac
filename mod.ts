/**
 * Owned tasks, cancellable futures, services and time limits, on plain
 * `async`/`await` and `AbortSignal`. This entry gathers `./task`, `./upstream`,
 * `./future`, `./service` and `./timelimit`.
 *
 * ```ts
 * import { SimpleTimeLimiter, sleep, TimeoutError } from "@belay/concurrent";
 * import { assertRejects } from "@std/assert";
 *
 * const call = new SimpleTimeLimiter().callWithTimeout(
 *   ({ signal }) => sleep({ hours: 1 }, { signal }),
 *   { milliseconds: 5 },
 * );
 * await assertRejects(() => call, TimeoutError);
 * ```
 *
 * @module
 */

export * from "./future/mod.ts";
export * from "./task/mod.ts";
export * from "./upstream/mod.ts";
export * from "./timelimit/mod.ts";
export * from "./service/mod.ts";
