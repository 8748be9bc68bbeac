import type { Duration } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { TaskContext } from "../core/task.ts";
import type { RetryPolicy } from "../task/retries/retry_policy.ts";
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
  /**
   * How many attempts to make, the first included. Set it only if the calls are safe
   * to repeat. Default: 3, but without this or `isRetriable`, an attempt is retried
   * only if the server gave a delay for it.
   */
  maxAttempts?: number | undefined;
  /**
   * Says whether to try again after `error`. One that it refuses does not count
   * against the server, unless it is a timeout. By default, an error is retried if
   * the server gave a delay. With `maxAttempts`, any other error is retried too,
   * except a `ResponseError` for a client error such as 404.
   */
  isRetriable?: RetryPolicy["isRetriable"];
  /** How many attempts may run at once, in this process. Default: no limit. */
  concurrency?: number | undefined;
  /**
   * How many attempts with the same `key` may run at once, in this process. A stream
   * counts until it ends. Calls with no key have no such limit. Default: no limit.
   */
  perKey?: number | undefined;
  /** How many attempts of one key may wait for a turn; more are refused. Default: no limit. */
  maxQueued?: number | undefined;
  /** The quotas of each key, by name. An attempt starts only when all have room. */
  quotas?: Record<Q, Quota> | undefined;
  /**
   * After `failures` (20) failed attempts in a row, the circuit breaker opens. The
   * upstream is then `"down"`, unless a call has succeeded within the last `cooldown` and
   * calls like that one are still let through. After each `cooldown` (5 s) it is half-open: one attempt
   * goes through as a probe, and a success closes it. `false` turns this off.
   *
   * Calls with `waitForReady` take turns as the probe. A probe that hangs does not hold
   * up the next, as long as a slot is free. Once the server is back, calls mostly succeed
   * within two cooldowns. Those with both `waitForReady` and a `timeout` can take far
   * longer, beside a busy route or key that stays broken. A probe goes to the call that has
   * waited longest, which may be a broken one, or have too little time left to succeed.
   */
  breaker?:
    | false
    | { failures?: number | undefined; cooldown?: Duration | undefined }
    | undefined;
  /**
   * Says whether a retriable error, for which `retryAfter` gave no delay, means that
   * the server is in trouble. Give `false` for one such as an expired token. The error
   * then counts as a success for the breaker, and a retry after it needs no budget.
   * Default: every such error is a failure.
   */
  isFailure?: ((error: unknown) => boolean) | undefined;
  /** How many retries each call earns, or `Infinity` for no budget. Default: 0.2. */
  retryBudget?: number | undefined;
  /**
   * Whether calls wait out an outage, a long queue, or a pause of over an hour, as
   * a batch should. Otherwise they are refused quickly, as a request should be.
   * Default: `false`.
   */
  waitForReady?: boolean | undefined;
  /**
   * Is told of each change of state, with the error that caused it. The event has a
   * `key` only when a pause of that key begins or ends. An idle upstream holds no timer,
   * so if no call is waiting when a pause ends, the event comes at the next call or
   * `status()`.
   */
  onStateChange?:
    | ((
      event: { state: "up" | "paused" | "down"; error?: unknown; key?: string },
    ) => void)
    | undefined;
  /** Shares the quotas and pauses with other processes. Default: none. */
  store?: QuotaStore | undefined;
  /** The `timeout` of each call that sets none. Default: none. */
  timeout?: Duration | undefined;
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
  /** Replaces the upstream's `isRetriable` for this call. */
  isRetriable?: RetryPolicy["isRetriable"];
  /** Replaces the upstream's `onRetry` for this call. */
  onRetry?: RetryPolicy["onRetry"];
  /** Replaces the upstream's `waitForReady` for this call. */
  waitForReady?: boolean | undefined;
  /** Replaces the upstream's `attemptTimeout` for this call. */
  attemptTimeout?: Duration | undefined;
  /**
   * Waiting attempts with a higher number go first, and may take the place of lower
   * ones in a full queue. It applies within one process. Default: 0.
   */
  priority?: number | undefined;
  /**
   * The account that the call uses. Each key has its own quotas, pause, queue and
   * `perKey` slots. A `store` keeps the key in plain text, so use an id and not a
   * secret.
   */
  key?: string | undefined;
  /**
   * Once this aborts, the call starts no further attempt, and lets a running one
   * finish. If it needed another, it rejects with `RejectedError`.
   */
  drain?: AbortSignal | undefined;
}

/** What an attempt of an {@linkcode Upstream} is given. It can be destructured. */
export interface UpstreamContext<Q extends string = never> extends TaskContext {
  /** The attempt's number, counted from 1. */
  readonly attempt: number;
  /**
   * Replaces this attempt's estimated cost with the true one. If that is less,
   * the rest is given back. If it is more, later attempts wait for it.
   * It throws for a bad value, such as `NaN`, and that error is not retried.
   */
  setCost(cost: Partial<Record<Q, number>>): void;
}
