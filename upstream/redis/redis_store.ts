import {
  checkFunction,
  checkObject,
  checkType,
  refuse,
} from "../../core/_check.ts";
import { type Duration, toPositiveMillis } from "../../core/duration.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { clockOf } from "../../core/system_scheduler.ts";
import type { QuotaStore } from "../quota_store.ts";
import { OPEN_QUOTAS, type Store } from "../quotas/mod.ts";
import { Connection } from "./_connection.ts";
import { keyOf } from "./_protocol.ts";
import { SharedQuotas } from "./_shared_quotas.ts";
import { Transport } from "./_transport.ts";

/** Options for {@linkcode redisStore}. */
export interface RedisStoreOptions {
  /** The start of each key. Default: `"belay"`. */
  prefix?: string | undefined;
  /** How long Redis may take to reply before it counts as down. Default: 1 s. */
  timeout?: Duration | undefined;
  /**
   * The share of each quota, from 0 to 1, that one process may use while Redis is
   * down. With 0, calls wait. Default: 0.
   */
  fallbackShare?: number | undefined;
}

/**
 * Makes a store through which processes share quotas and pauses. Upstreams that
 * have the same name and prefix, on one Redis, share them.
 *
 * `concurrency`, the breaker and the retry budget stay with each process. If Redis
 * fails, the error handler is told once, and sharing resumes by itself. It needs
 * Redis 5.0 or later.
 *
 * @example
 * ```ts
 * import { Upstream } from "@belay/concurrent/upstream";
 * import { redisStore } from "@belay/concurrent/upstream/redis";
 *
 * function connectShop(ioredis: { call(name: string, ...args: string[]): Promise<unknown> }) {
 *   return new Upstream("shop", {
 *     quotas: { requests: { permits: 100, per: { seconds: 1 } } },
 *     // Three replicas can go on at a third each while Redis is down.
 *     store: redisStore(([name, ...args]) => ioredis.call(name, ...args), {
 *       fallbackShare: 1 / 3,
 *     }),
 *   });
 * }
 * ```
 *
 * @param send Sends one command with your client, and gives its reply. `key` is
 * the one key that the command uses, for a Cluster client that must be told.
 * @param options The keys' prefix, and what happens while Redis is down.
 * @returns The store, for the `store` option of any number of upstreams.
 * @throws {TypeError} If an argument has the wrong type.
 * @throws {RangeError} If `timeout` is 0, or `fallbackShare` is not from 0 to 1.
 */
export function redisStore(
  send: (
    command: [name: string, ...args: string[]],
    key: string,
  ) => PromiseLike<unknown>,
  options: RedisStoreOptions = {},
): QuotaStore {
  checkFunction("send", send);
  checkObject("options", options);
  const { prefix = "belay", timeout = 1000, fallbackShare = 0 } = options;
  checkType("prefix", prefix, "string");
  checkType("fallbackShare", fallbackShare, "number");
  if (!(fallbackShare >= 0 && fallbackShare <= 1)) {
    refuse("fallbackShare", fallbackShare, "from 0 to 1", RangeError);
  }
  const limit = toPositiveMillis("timeout", timeout);
  // Tests may share a store, and what one saw on its clock says nothing on another's.
  const connections = new WeakMap<ScheduledExecutor, Connection>();
  function connectionOn(clock: ScheduledExecutor): Connection {
    if (!connections.has(clock)) {
      const transport = new Transport(send, limit);
      connections.set(clock, new Connection(transport, fallbackShare > 0));
    }
    return connections.get(clock)!;
  }
  const store: Store = {
    [OPEN_QUOTAS]: (upstream, key, rates, host) =>
      new SharedQuotas({
        upstream,
        redisKey: keyOf(prefix, upstream, key),
        hasKey: key !== undefined,
        rates,
        fallbackShare,
        connection: connectionOn(clockOf(host.scheduler)),
      }, host),
  };
  return store as unknown as QuotaStore;
}
