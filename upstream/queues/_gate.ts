import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Account, GateView } from "./_account.ts";
import { Accounts } from "./_accounts.ts";
import {
  type AttemptRecord,
  Budget,
  type CallView,
  type Effect,
} from "../breaker/mod.ts";
import { Dispatcher } from "./_dispatcher.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import { Health, type State } from "./_health.ts";
import type { Plan } from "../plans/mod.ts";

/**
 * What all of an upstream's callers share, on one clock: the slots, the breaker and
 * the retry budget. What is a key's own is in its {@linkcode Account}.
 */
export class Gate implements GateView {
  readonly plan: Plan;
  readonly scheduler: ScheduledExecutor;
  readonly dispatcher: Dispatcher;
  readonly accounts: Accounts;
  health: Health;
  #budget: Budget;

  constructor(plan: Plan, scheduler: ScheduledExecutor) {
    this.plan = plan;
    this.scheduler = scheduler;
    this.dispatcher = new Dispatcher(
      plan.concurrency,
      scheduler,
      () => this.#startAfresh(),
    );
    this.health = new Health(plan);
    this.#budget = new Budget(plan.retryBudget);
    this.accounts = new Accounts(this);
  }

  #startAfresh(): void {
    this.health = new Health(this.plan);
    this.#budget = new Budget(this.plan.retryBudget);
    this.accounts.startAfresh();
    this.#reviewQueues();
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
    const isDown = this.health.breaker.looksDown(now, key);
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
    const isRefused = this.health.breaker.isDown &&
      this.#refuses(attempt, account);
    if (isRefused) attempt.onRefused(account.downError());
    else account.enter(attempt);
  }

  /** While it is down, a call that does not wait is let in only if it can be the probe. */
  #refuses({ call }: QueuedAttempt, account: Account): boolean {
    const now = this.#now();
    const { breaker } = this.health;
    if (call.waitsForReady || !breaker.shutsOut(call, now)) return false;
    return this.dispatcher.freeSlots <= 0 || account.pause.isOn ||
      breaker.waitFor(call, now) > 0 ||
      account.queued > 0 && !account.isFirstShutOut();
  }

  #waitingAccounts(): Account[] {
    return [...this.accounts].filter(({ queued }) => queued > 0);
  }

  #reviewQueues(): void {
    this.dispatcher.updateAll(
      this.#waitingAccounts().map(({ standing }) => standing),
    );
  }

  // What attempts find out.

  /** The server has answered, even if with an error that is the call's own. */
  onAnswer(record: AttemptRecord): void {
    const { breaker } = this.health;
    const wasDown = breaker.isDown;
    breaker.onAnswer(record, this.#now());
    if (!wasDown) return;
    this.accounts.main.announce();
    if (!breaker.isDown) this.#reviewQueues();
  }

  onFailure(record: AttemptRecord, error: unknown): void {
    const now = this.#now();
    this.#heed(
      this.health.count(error, (breaker) => breaker.onFailure(record, now)),
    );
  }

  /** A time limit has cut an attempt. `cutAfter` is finite if it was the caller's own. */
  onTimeLimit(record: AttemptRecord, error: object, cutAfter: number): void {
    const now = this.#now();
    this.#heed(this.health.countLimit(
      error,
      (breaker) => breaker.onFailure(record, now, cutAfter),
    ));
  }

  /** The server has asked the callers with this key to stay away for `ms`. */
  onPause(record: AttemptRecord, error: unknown, ms: number): void {
    const [now, othersRun] = [this.#now(), this.dispatcher.running > 1];
    const effect = this.health.count(
      error,
      (breaker) => breaker.onPause(record, now, ms, othersRun),
    );
    const account = this.accounts.hold(record.caller.key);
    account.pauseFor(ms, error);
    this.accounts.release(account);
    this.#heed(effect);
  }

  #heed(effect: Effect): void {
    if (!this.health.breaker.isDown) return;
    this.accounts.main.announce();
    if (effect !== "shut out") return;
    for (const account of this.#waitingAccounts()) account.heedBreaker();
  }

  // Retries.

  onCall(): void {
    this.#budget.onCall();
  }

  /** Whether a call that does not wait for readiness may try again. */
  allowsRetry(call: CallView, isFree: boolean): boolean {
    const now = this.#now();
    return !this.health.breaker.shutsOut(call, now) &&
      (isFree || this.#budget.trySpend(now));
  }

  /** Whether `key` is still paused. It has the store asked, if that is due. */
  recheckPause(key: string | undefined): boolean {
    const [account, now] = [this.accounts.find(key), this.#now()];
    if (!account || now >= account.pause.until) return false;
    account.watchPause(now);
    return true;
  }
}
