/**
 * Shares an upstream's quotas and pauses between processes, through Redis. It
 * depends on no client: you give it a function that sends one command.
 *
 * ```ts
 * import { Upstream } from "@belay/concurrent/upstream";
 * import { redisStore } from "@belay/concurrent/upstream/redis";
 *
 * function connectModels(redis: { sendCommand(command: string[]): Promise<unknown> }) {
 *   return new Upstream("models", {
 *     quotas: { requests: { permits: 600, per: { minutes: 1 } } },
 *     store: redisStore((command) => redis.sendCommand(command)),
 *   });
 * }
 * ```
 *
 * @module
 */

export type { Duration } from "../../core/duration.ts";
export type * from "../quota_store.ts";
export * from "./redis_store.ts";
