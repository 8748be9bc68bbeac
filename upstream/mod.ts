/**
 * Calls to someone else's server: quotas, retries, a limit on each attempt,
 * shared pauses and a circuit breaker, applied in the one order that is right.
 *
 * ```ts
 * import { Upstream } from "@belay/concurrent/upstream";
 * import { assertEquals } from "@std/assert";
 *
 * const shop = new Upstream("shop", {
 *   quotas: { requests: { permits: 100, per: { seconds: 1 } } },
 *   attemptTimeout: { seconds: 2 },
 * });
 * const page = await shop.run(async ({ signal }) =>
 *   await (await fetch("data:,rope", { signal })).text()
 * );
 * assertEquals(page, "rope");
 * ```
 *
 * @module
 */

export * from "../core/_exports.ts";
export * from "../task/rejected_error.ts";
export type * from "../task/retries/retry_policy.ts";
export type * from "../task/run_options.ts";
export type * from "./quota_store.ts";
export * from "./response_error.ts";
export * from "./upstream.ts";
export type * from "./upstream_options.ts";
