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

// `_shared_quotas.ts` is one key's side of the exchange with `_script.ts`, in the messages of
// `_protocol.ts`. Begin with those. It leaves these jobs to other files:
//
// - `_batcher.ts` decides how many turns to ask for.
// - `_outbox.ts` keeps unused turns and true costs until Redis has confirmed them.
// - `_known_pause.ts` keeps the pause.
// - `_fallback.ts` and `_cap_share.ts` grant turns while Redis is unreachable.
// - `_connection_monitor.ts`, which all keys share, notices outages and sends probes. It
//   sends through `_transport.ts`, whose `_congestion_window.ts` limits the commands in flight.

export type { Duration } from "../../core/duration.ts";
export type * from "../quota_store.ts";
export * from "./redis_store.ts";
