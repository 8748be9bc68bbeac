import type { ScheduledExecutor } from "../../core/executor.ts";
import type { UpstreamPlan } from "../plans/mod.ts";
import type { Hold, Quotas } from "../quotas/mod.ts";
import type { BreakerSource, KeyBlame } from "./_key_blame.ts";
import type { Pause } from "./_pause.ts";
import type { Queue } from "./_queue.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import type { AccountView, DispatchEntry } from "./_dispatch_entry.ts";
import type { AffectedAccounts } from "./_affected_accounts.ts";

/** How an upstream, or one key of it, is doing. */
export type Health = "up" | "paused" | "down";

/** The gate, as its accounts see it. */
export interface GateView extends BreakerSource {
  readonly plan: UpstreamPlan;
  readonly scheduler: ScheduledExecutor;
  readonly affected: AffectedAccounts<AccountState>;
}

/** An account, as the other `_account_*.ts` files see it. `_account.ts` implements it. */
export interface AccountState extends AccountView {
  readonly key: string | undefined;
  /** Accounts are numbered as they are made. */
  readonly number: number;
  readonly gate: GateView;
  readonly entry: DispatchEntry;
  readonly blame: KeyBlame;
  /** Add and remove attempts through the account, which keeps the counts. */
  readonly queue: Queue;
  readonly queued: number;
  readonly quotas: Quotas;
  readonly pause: Pause;
  /** What `onStateChange` was last told. Only the account with no key changes this. */
  announced: Health;
  now(): number;
  /** Whether the breaker keeps its first attempt from starting now. */
  isFirstHeldBack(): boolean;
  /** Puts `attempt` in the queue. */
  add(attempt: QueuedAttempt): void;
  /** Takes `attempts` off the queue, and refuses each with an error of its own. */
  refuse(
    attempts: QueuedAttempt[],
    makeError: (account: AccountState) => Error,
  ): void;
  /** Starts `attempt` in a free slot if the quotas have room, or else returns why it must wait. */
  startOrHold(attempt: QueuedAttempt, now: number): Hold | undefined;
}
