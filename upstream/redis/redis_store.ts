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
import { ConnectionMonitor } from "./_connection_monitor.ts";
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
   *
   * A rate goes on at this share, rounded down, with no burst at first. Of a cap, such as
   * a daily one, a process may use its share of what was left at its last reply from
   * Redis, and it reports that use afterwards. If it has had no reply, it treats the cap
   * as a rate. It may forget what was left for a key that is idle for five minutes.
   */
  fallbackShare?: number | undefined;
}

/**
 * Makes a store through which processes share quotas and pauses. Upstreams that
 * have the same name and prefix, on one Redis, share them.
 *
 * `concurrency`, the breaker and the retry budget stay with each process. It needs
 * Redis 5.0 or later.
 *
 * Redis is down when commands fail, or get no reply within `timeout`. The error handler
 * is told once. While calls need Redis, the store sends one probe at a time, and sharing
 * resumes within two seconds of the client's reconnection. A broken Redis key holds up
 * no other, unless eight fail in a row, which counts as an outage. An outage uses up no
 * attempt, and `status()` still says `"up"`, but a watch shows who waits for Redis.
 *
 * A dropped connection cannot make calls exceed the quota. A correction from `setCost`
 * counts once, even if the client sends its command twice. If the command is lost, the
 * correction is sent again once a later call has reached Redis. Permits whose reply is
 * lost go unused for the rest of their period.
 *
 * A waiting process asks Redis four times a second for each key, and an idle one never
 * does. No turn is asked for while 1,000 commands await a reply, or 100 just after an
 * outage. Corrections and pauses are sent regardless. Each command carries the script,
 * which is about 9 KB.
 *
 * A process that dies while it waits holds up the others for about half a second. After
 * a stall, waiting processes catch up on at most 300 ms, in a small burst. Turns are
 * granted up to 100 ms ahead, so an attempt may still start just after another process's
 * pause or `setCost`.
 *
 * Attempts count towards `maxQueued` only once Redis has told them to wait. The newest
 * ones beyond the limit are refused then.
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
  const monitors = new WeakMap<ScheduledExecutor, ConnectionMonitor>();
  function monitorOn(clock: ScheduledExecutor): ConnectionMonitor {
    if (!monitors.has(clock)) {
      const transport = new Transport(send, limit);
      monitors.set(clock, new ConnectionMonitor(transport, fallbackShare > 0));
    }
    return monitors.get(clock)!;
  }
  const store: Store = {
    [OPEN_QUOTAS]: (upstream, key, rates, host) =>
      new SharedQuotas({
        upstream,
        redisKey: keyOf(prefix, upstream, key),
        hasKey: key !== undefined,
        rates,
        fallbackShare,
        monitor: monitorOn(clockOf(host.scheduler)),
      }, host),
  };
  return store as unknown as QuotaStore;
}
