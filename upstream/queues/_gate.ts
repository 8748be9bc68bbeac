import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Account } from "./_account.ts";
import { admit } from "./_account_admission.ts";
import { announce, healthOf } from "./_account_health.ts";
import { wakeAccount } from "./_account_host.ts";
import { downErrorOf, refuseRejected } from "./_account_outage.ts";
import { extendPause } from "./_account_pause.ts";
import type { AccountState, GateView, Health } from "./_account_state.ts";
import { Accounts } from "./_accounts.ts";
import {
  type AttemptFailure,
  type AttemptRecord,
  Breaker,
  Budget,
  type CallView,
  type Outcome,
  type PauseRequest,
} from "../breaker/mod.ts";
import { Dispatcher, type DispatcherListener } from "./_dispatcher.ts";
import { LabelCounts } from "./_label_counts.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import type { UpstreamPlan } from "../plans/mod.ts";
import { AffectedAccounts } from "./_affected_accounts.ts";

/**
 * What all of an upstream's callers share, on one clock: the slots, the breaker and the
 * retry budget. The state of each key is in its {@linkcode Account}.
 */
export class Gate implements GateView, DispatcherListener {
  readonly plan: UpstreamPlan;
  readonly scheduler: ScheduledExecutor;
  readonly dispatcher: Dispatcher;
  readonly accounts: Accounts;
  readonly affected: AffectedAccounts<AccountState> = new AffectedAccounts();
  readonly asideLabels: LabelCounts = new LabelCounts();
  breaker: Breaker;
  #budget: Budget;

  constructor(plan: UpstreamPlan, scheduler: ScheduledExecutor) {
    this.plan = plan;
    this.scheduler = scheduler;
    this.dispatcher = new Dispatcher(plan.concurrency, scheduler, this);
    this.breaker = new Breaker(plan);
    this.#budget = new Budget(plan.retryBudget);
    this.accounts = new Accounts(this);
  }

  onClockReset(): void {
    this.breaker = new Breaker(this.plan);
    this.#budget = new Budget(this.plan.retryBudget);
    this.accounts.startAfresh();
    this.#recover([...this.accounts]);
  }

  #now(): number {
    return this.dispatcher.clock.now();
  }

  /** Forgets unused accounts and announces changes of state, since an idle upstream has no timer. */
  #catchUp(account: Account | undefined): void {
    const { accounts } = this;
    accounts.sweep();
    announce(accounts.main);
    if (account && account !== accounts.main) announce(account);
  }

  /** How one key is doing, or else the upstream as a whole. */
  status(
    key: string | undefined,
  ): { state: Health; running: number; queued: number } {
    const account = this.accounts.find(key);
    const now = this.#now();
    this.#catchUp(account);
    this.recheckPause(key);
    const counts = key === undefined ? this.dispatcher : account;
    const looksDown = this.breaker.looksDown(now, key);
    return {
      state: account ? healthOf(account, now) : looksDown ? "down" : "up",
      running: counts?.running ?? 0,
      queued: counts?.queued ?? 0,
    };
  }

  // Getting a turn.

  /** Starts `attempt`, queues it in `account` or refuses it. */
  enter(attempt: QueuedAttempt, account: Account): void {
    this.#catchUp(account);
    if (attempt.isStopped) return; // `onStateChange` may have stopped it.
    const isRefused = this.breaker.isOpen &&
      this.#refuses(attempt, account);
    if (isRefused) attempt.onRefused(downErrorOf(account));
    else admit(account, attempt);
    // The dispatcher keeps in touch with the store only for an account that has a queue.
    if (account.pause.isOn && account.queued === 0) {
      this.recheckPause(account.key);
    }
  }

  /**
   * Whether the open breaker refuses this attempt. A call that it rejects is let in only if
   * the call has `waitForReady`, or may probe with nothing but its quotas holding it back.
   * This may make the call the second probe.
   */
  #refuses({ call }: QueuedAttempt, account: Account): boolean {
    const { breaker } = this;
    if (!breaker.rejects(call)) return false;
    if (!call.waitsForReady && !this.#couldStartNext(account)) return true;
    breaker.offerAsSecondProbe(call);
    return !call.waitsForReady && breaker.waitFor(call, this.#now()) > 0;
  }

  /** Whether a new attempt of `account` would find a free slot, no pause, and no other attempt to go first. */
  #couldStartNext(account: Account): boolean {
    return account.freeKeySlots > 0 && this.dispatcher.freeSlots > 0 &&
      !account.pause.isOn &&
      (account.queued === 0 || account.isFirstHeldBack());
  }

  /** The breaker has closed, so the dispatcher looks again at `others` and at the affected accounts. */
  #recover(others?: AccountState[]): void {
    const accounts = this.affected.takeToVisit(others);
    this.dispatcher.onBreakerClosed(accounts.map(({ entry }) => entry));
  }

  parkedWait(now: number): number {
    const { outage } = this.breaker;
    const { isEmpty, labels } = this.asideLabels;
    // With no label counted, only calls that every outage rejects have been set aside.
    const blamesAll = isEmpty ||
      outage?.keys.blamed === "all" && outage.blamesLabels(labels);
    return blamesAll ? this.breaker.untilProbe(now) : 0;
  }

  // What attempts find out.

  /** Tells the breaker of an attempt's outcome, and applies what follows to the queues. */
  onOutcome(record: AttemptRecord, outcome: Outcome): void {
    switch (outcome.kind) {
      case "success":
        return this.#onSuccess(record);
      case "error":
      case "timeout":
      case "caller timeout":
        return this.#onFailure(record, outcome);
      case "pause":
        return this.#onPause(record, outcome);
      case "abort":
        return this.breaker.onAbort(record);
    }
  }

  #onSuccess(record: AttemptRecord): void {
    const { breaker } = this;
    const wasOpen = breaker.isOpen;
    breaker.onSuccess(record, this.#now());
    if (!wasOpen) return;
    announce(this.accounts.main);
    if (!breaker.isOpen) this.#recover();
  }

  #onFailure(record: AttemptRecord, failure: AttemptFailure): void {
    const wasRejected = this.breaker.rejects(record.call);
    this.breaker.onFailure(record, failure, this.#now());
    this.#applyBlame(wasRejected);
  }

  #onPause(record: AttemptRecord, pause: PauseRequest): void {
    const { breaker } = this;
    const wasRejected = breaker.rejects(record.call);
    // The attempt that met the pause still holds its slot.
    breaker.onPause(record, pause, this.#now(), this.dispatcher.running > 1);
    this.pause(record.call.key, pause.ms, pause.error);
    this.#applyBlame(wasRejected);
  }

  /** Holds back the calls of `key` for `ms`, because of `error`. The breaker is not told. */
  pause(key: string | undefined, ms: number, error: unknown): void {
    const account = this.accounts.retain(key);
    if (extendPause(account, ms, error)) wakeAccount(account);
    this.accounts.release(account);
  }

  /**
   * Refuses the queued attempts that the breaker has come to blame after a failure.
   *
   * @param wasRejected Whether the call that failed was already rejected, as a probe is. The
   * queues are then not searched, or each failure of an outage would walk them. If such a
   * failure or an abort does widen the blame, the attempts that it adds are refused when
   * they reach the front of their queue.
   */
  #applyBlame(wasRejected: boolean): void {
    if (!this.breaker.isOpen) return;
    announce(this.accounts.main);
    if (wasRejected) return;
    const accounts = this.affected.takeToVisit(this.#blamedAccounts());
    for (const account of accounts) refuseRejected(account);
  }

  /** The accounts that may have attempts to refuse. */
  #blamedAccounts(): AccountState[] {
    const { outage } = this.breaker;
    const keys = outage?.keys.blamed ?? [];
    return keys === "all"
      ? this.affected.withLabels(outage!.labels.blamed)
      : keys.flatMap((key) => this.accounts.find(key) ?? []);
  }

  // Retries.

  onCall(): void {
    this.#budget.onCall();
  }

  /** Whether a call without `waitForReady` may retry. Unless `isFree`, that spends from the budget. */
  allowsRetry(call: CallView, isFree: boolean): boolean {
    return !this.breaker.rejects(call) &&
      (isFree || this.#budget.trySpend(this.#now()));
  }

  /** Whether `key` is still paused. This also asks the store, if a check is due. */
  recheckPause(key: string | undefined): boolean {
    const account = this.accounts.find(key);
    const now = this.#now();
    if (!account || now >= account.pause.until) return false;
    account.quotas.watchPause?.(now);
    return true;
  }
}
