/**
 * Fakes for unit tests: virtual time, and a limiter that never limits.
 *
 * ```ts
 * import { SimpleTimeLimiter, TimeoutError } from "@belay/concurrent";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assertRejects } from "@std/assert";
 *
 * const scheduler = new FakeScheduledExecutor();
 * const limiter = new SimpleTimeLimiter({ scheduler });
 * const call = limiter.callWithTimeout(() => new Promise(() => {}), { days: 1 });
 * await assertRejects(() => scheduler.run(call), TimeoutError);
 * ```
 *
 * @module
 */

export type { Duration } from "../core/duration.ts";
export * from "../core/errors.ts";
export type { Executor, ScheduledExecutor } from "../core/executor.ts";
export type * from "../core/task.ts";
export type * from "../future/future.ts";
export type * from "../timelimit/simple_time_limiter.ts";
export type * from "../timelimit/time_limiter.ts";
export * from "./explore.ts";
export * from "./fake_scheduled_executor.ts";
export * from "./fake_time_limiter.ts";
export * from "./with_virtual_time.ts";
