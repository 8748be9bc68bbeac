import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Account, GateView, State } from "./_account.ts";
import { Accounts } from "./_accounts.ts";
import {
  type AttemptRecord,
  Breaker,
  Budget,
  type CallView,
} from "../breaker/mod.ts";
import { Dispatcher, type DispatcherListener } from "./_dispatcher.ts";
import { LabelCounts } from "./_label_counts.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import type { Plan } from "../plans/mod.ts";
import { Waiting } from "./_waiting.ts";

/**
 * What all of an upstream's callers share, on one clock: the slots, the breaker and
 * the retry budget. What is a key's own is in its {@linkcode Account}.
 */
export class Gate implements GateView, DispatcherListener {
  readonly plan: Plan;
  readonly scheduler: ScheduledExecutor;
  readonly dispatcher: Dispatcher;
  readonly accounts: Accounts;
  readonly waiting: Waiting<Account> = new Waiting();
  readonly asideLabels: LabelCounts = new LabelCounts();
  breaker: Breaker;
  #budget: Budget;

  constructor(plan: Plan, scheduler: ScheduledExecutor) {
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
    this.#recover(this.waiting.take("all"));
  }

  #now(): number {
    return this.dispatcher.clock.now();
  }

  /** Does what an idle upstream has no timer for. Mostly there is nothing to do. */
  #catchUp(account: Account | undefined): void {
    const { accounts } = this;
    accounts.sweep();
    accounts.main.announce();
    if (account !== accounts.main) account?.announce();
  }

  /** How one key is doing, or else the upstream as a whole. */
  status(
    key: string | undefined,
  ): { state: State; running: number; queued: number } {
    const account = this.accounts.find(key);
    const now = this.#now();
    this.#catchUp(account);
    this.recheckPause(key);
    const counts = key === undefined ? this.dispatcher : account;
    const isDown = this.breaker.looksDown(now, key);
    return {
      state: account?.stateAt(now) ?? (isDown ? "down" : "up"),
      running: counts?.running ?? 0,
      queued: counts?.queued ?? 0,
    };
  }

  // Getting a turn.

  /** Starts `attempt`, queues it in `account` or refuses it. */
  enter(attempt: QueuedAttempt, account: Account): void {
    this.#catchUp(account);
    if (attempt.isStopped) return; // `onStateChange` may have done that.
    const isRefused = this.breaker.isDown &&
      this.#refuses(attempt, account);
    if (isRefused) attempt.onRefused(account.downError());
    else account.enter(attempt);
  }

  /** While it is down, a call that does not wait is let in only if it can be the probe. */
  #refuses({ call }: QueuedAttempt, account: Account): boolean {
    const { breaker } = this;
    if (!breaker.shutsOut(call)) return false;
    const isBlocked = !call.waitsForReady && (account.room <= 0 ||
      this.dispatcher.freeSlots <= 0 || account.pause.isOn ||
      account.queued > 0 && !account.isFirstShutOut());
    if (isBlocked) return true;
    breaker.onArrival(call);
    return !call.waitsForReady && breaker.waitFor(call, this.#now()) > 0;
  }

  #recover(accounts: Account[]): void {
    this.dispatcher.onRecovery(accounts.map(({ standing }) => standing));
  }

  parkedWait(now: number): number {
    const { outage } = this.breaker;
    const { isEmpty, labels } = this.asideLabels;
    const blamesAll = isEmpty ||
      outage?.keys.blamed === "all" && outage.blamesLabels(labels);
    return blamesAll ? this.breaker.untilProbe(now) : 0;
  }

  // What attempts find out.

  /** The server has answered, even if with an error that is the call's own. */
  onAnswer(record: AttemptRecord): void {
    const { breaker } = this;
    const wasDown = breaker.isDown;
    breaker.onAnswer(record, this.#now());
    if (!wasDown) return;
    this.accounts.main.announce();
    if (!breaker.isDown) this.#recover(this.waiting.take([]));
  }

  /** `cutAfter` is given if a time limit cut the attempt, and is finite if its caller set that. */
  onFailure(record: AttemptRecord, error: unknown, cutAfter?: number): void {
    const wasShutOut = this.breaker.shutsOut(record.call);
    this.breaker.onFailure(record, error, this.#now(), cutAfter);
    this.#heedBreaker(wasShutOut);
  }

  /**
   * The server has asked the callers with this key to stay away for `ms`. It gives
   * whether the call's retry should get the backoff too.
   */
  onPause(record: AttemptRecord, error: unknown, ms: number): boolean {
    const { breaker } = this;
    const wasShutOut = breaker.shutsOut(record.call);
    const [now, othersRun] = [this.#now(), this.dispatcher.running > 1];
    const needsBackoff = breaker.onPause(record, error, now, ms, othersRun);
    const account = this.accounts.hold(record.call.key);
    account.pauseFor(ms, error);
    this.accounts.release(account);
    this.#heedBreaker(wasShutOut);
    return needsBackoff;
  }

  /** After a call that was let in has failed, the breaker may shut out more calls. */
  #heedBreaker(wasShutOut: boolean): void {
    if (!this.breaker.isDown) return;
    this.accounts.main.announce();
    if (wasShutOut) return;
    const keys = this.breaker.outage?.keys.blamed ?? [];
    const blamed = keys === "all"
      ? keys
      : keys.map((key) => this.accounts.find(key));
    this.dispatcher.onBlame();
    for (const account of this.waiting.take(blamed)) account.heedBreaker();
    this.dispatcher.serve();
  }

  // Retries.

  onCall(): void {
    this.#budget.onCall();
  }

  /** Whether a call that does not wait for readiness may try again. */
  allowsRetry(call: CallView, isFree: boolean): boolean {
    return !this.breaker.shutsOut(call) &&
      (isFree || this.#budget.trySpend(this.#now()));
  }

  /** Whether `key` is still paused. It has the store asked, if that is due. */
  recheckPause(key: string | undefined): boolean {
    const [account, now] = [this.accounts.find(key), this.#now()];
    if (!account || now >= account.pause.until) return false;
    account.watchPause(now);
    return true;
  }
}
