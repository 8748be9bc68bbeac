import type { ScheduledExecutor } from "../../core/executor.ts";
import type { UpstreamPlan } from "../plans/mod.ts";
import type { Hold, Quotas } from "../quotas/mod.ts";
import type { BreakerSource, KeyBreaker } from "./_key_breaker.ts";
import type { Pause } from "./_pause.ts";
import type { Queue } from "./_queue.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import type { AccountView, Standing } from "./_standing.ts";
import type { Waiting } from "./_waiting.ts";

/** How an upstream, or one key of it, is doing. */
export type Health = "up" | "paused" | "down";

/** The gate, as its accounts see it. */
export interface GateView extends BreakerSource {
  readonly plan: UpstreamPlan;
  readonly scheduler: ScheduledExecutor;
  readonly waiting: Waiting<AccountState>;
}

/** An account, as the other `_account_*.ts` files see it. `_account.ts` implements it. */
export interface AccountState extends AccountView {
  readonly key: string | undefined;
  /** Accounts are numbered as they are made. */
  readonly number: number;
  readonly gate: GateView;
  readonly standing: Standing;
  readonly keyBreaker: KeyBreaker;
  /** Add and remove attempts through the account, which keeps the counts. */
  readonly queue: Queue;
  readonly queued: number;
  readonly quotas: Quotas;
  readonly pause: Pause;
  /** What `onStateChange` was last told. Only the account with no key changes this. */
  announced: Health;
  now(): number;
  /** Puts `attempt` in the queue. */
  add(attempt: QueuedAttempt): void;
  /** Takes `attempts` off the queue, and refuses each with an error of its own. */
  refuse(
    attempts: QueuedAttempt[],
    makeError: (account: AccountState) => Error,
  ): void;
  /** Starts `attempt` in a free slot if the quotas have room, or else returns why it must wait. */
  tryStart(attempt: QueuedAttempt, now: number): Hold | undefined;
}
