import type { Duration } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { TaskContext } from "../core/task.ts";
import type { RetryPolicy } from "../task/retry_policy.ts";
import type { ValueOptions } from "../task/run_options.ts";
import type { QuotaStore } from "./quota_store.ts";

/** A limit on how much may be started in any span of time. */
export interface Quota {
  /** How many permits one period has. */
  permits: number;
  /** The length of a period. */
  per: Duration;
  /** How many permits may go together after idleness. Default: 1. */
  burst?: number | undefined;
}

/** Options for {@linkcode Upstream}. `Q` is the names of its quotas. */
export interface UpstreamOptions<Q extends string = never> extends RetryPolicy {
  /** How many attempts may run at once, in this process. Default: no limit. */
  concurrency?: number | undefined;
  /** How many attempts may wait for a turn; more are refused. Default: no limit. */
  maxQueued?: number | undefined;
  /** The quotas, by name. An attempt starts only when all of them have room. */
  quotas?: Record<Q, Quota> | undefined;
  /**
   * After `failures` (20) failed attempts in a row, the upstream is down. One
   * attempt then goes through in each `cooldown` (5 s). `false` turns this off.
   */
  breaker?:
    | false
    | { failures?: number | undefined; cooldown?: Duration | undefined }
    | undefined;
  /** How many retries each call earns, or `Infinity` for no budget. Default: 0.2. */
  retryBudget?: number | undefined;
  /**
   * Whether calls wait while the upstream is down or busy, as a batch should.
   * Otherwise they are refused quickly, as a request should be. Default: `false`.
   */
  waitForReady?: boolean | undefined;
  /** Is told of each change of state, with the error that caused it. */
  onStateChange?:
    | ((event: { state: "up" | "paused" | "down"; error?: unknown }) => void)
    | undefined;
  /** Shares the quotas and pauses with other processes. Default: none. */
  store?: QuotaStore | undefined;
  /** The `grace` of each call that sets none. Default: 10 s. */
  grace?: Duration | undefined;
  /** The `abandon` of each call that sets none. Default: `false`. */
  abandon?: boolean | undefined;
  /** Its clock. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** Options for {@linkcode Upstream.run}. `timeout` covers all waits and attempts. */
export interface UpstreamRunOptions<T, Q extends string = never>
  extends ValueOptions<T> {
  /** What each attempt takes of each quota. A fraction rounds up. Default: 1 of each. */
  cost?: Partial<Record<Q, number>> | undefined;
  /** Replaces the upstream's `maxAttempts` for this call. */
  maxAttempts?: number | undefined;
  /** Replaces the upstream's `waitForReady` for this call. */
  waitForReady?: boolean | undefined;
}

/** What an attempt of {@linkcode Upstream.run} is given. It can be destructured. */
export interface UpstreamContext<Q extends string = never> extends TaskContext {
  /** The attempt's number, counted from 1. */
  readonly attempt: number;
  /**
   * Replaces this attempt's estimated cost with the true one. If that is less,
   * the rest is given back. If it is more, later attempts wait for it.
   */
  setCost(cost: Partial<Record<Q, number>>): void;
}
