import { show } from "../core/_show.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { type ClockListener, QueueClock } from "../task/engine/mod.ts";
import { RejectedError } from "../task/rejected_error.ts";
import { Budget } from "./_budget.ts";
import { Health } from "./_health.ts";
import type { Plan } from "./_plan.ts";
import { type Doorkeeper, TurnQueue, type Waiter } from "./_turn_queue.ts";
import { LocalQuotas } from "./local_quotas.ts";
import {
  type Charge,
  type Costs,
  OPEN_QUOTAS,
  type QuotaHost,
  type Quotas,
} from "./quotas.ts";

/** What an attempt holds once its turn has come, beside a slot. */
export interface Pass {
  readonly charge: Charge;
  /** The breaker's era. */
  readonly era: number;
}

/** An attempt, as the gate sees it. */
export interface Entrant extends Waiter {
  readonly costs: Costs;
  readonly waitsForReady: boolean;
  readonly isStopped: boolean;
  pass: Pass | undefined;
  /** Bounds its wait, which is about to start. That may stop it. */
  prepareToWait(now: number): void;
}

/**
 * All that an upstream's callers share, on one clock. An attempt gets its turn
 * when the upstream is neither paused nor down, a slot is free, and every quota
 * has room.
 */
export class Gate implements Doorkeeper<Entrant>, QuotaHost, ClockListener {
  readonly scheduler: ScheduledExecutor;
  /** How many attempts hold a slot. */
  running = 0;
  /** What the first in the queue is waiting for, and so all the others too. */
  waitingFor = "a turn";
  readonly #plan: Plan;
  readonly #clock: QueueClock;
  readonly #queue: TurnQueue<Entrant>;
  #health!: Health;
  #budget!: Budget;
  #quotas!: Quotas;

  constructor(plan: Plan, scheduler: ScheduledExecutor) {
    this.scheduler = scheduler;
    this.#plan = plan;
    this.#clock = new QueueClock(scheduler, this);
    this.#queue = new TurnQueue(this.#clock, this);
    this.#startAfresh();
  }

  #startAfresh(): void {
    const { name, rates, store, retryBudget } = this.#plan;
    this.#health = new Health(this.#plan);
    this.#budget = new Budget(retryBudget);
    this.#quotas = store?.[OPEN_QUOTAS](name, rates, this) ??
      new LocalQuotas(rates, this);
  }

  get queued(): number {
    return this.#queue.waiters.size;
  }

  state(): "up" | "paused" | "down" {
    return this.#health.look(this.now());
  }

  // Getting a turn.

  /** Starts `entrant`, queues it or refuses it. */
  enter(entrant: Entrant): void {
    const now = this.now();
    const isDown = this.#health.look(now) === "down";
    if (entrant.isStopped) return; // `onStateChange` may have done that.
    if (isDown && !entrant.waitsForReady && !this.#mayProbe(now)) {
      return entrant.onRefused(this.#downError());
    }
    // A store must see an attempt in the queue before it asks for its turn.
    const mayPass = this.queued === 0 && !this.#plan.store;
    if (mayPass && this.tryAdmit(entrant, now) === 0) return entrant.onTurn();
    if (this.queued >= this.#queueLimit(now)) {
      return entrant.onRefused(this.#fullError());
    }
    entrant.prepareToWait(now);
    if (entrant.isStopped) return;
    if (entrant.givesUpAt < this.#health.pausedUntil) {
      return entrant.onRefused(this.#pauseError(now));
    }
    this.#queue.add(entrant);
  }

  /** Takes `entrant` off the queue, if it is there. */
  leave(entrant: Entrant): void {
    this.#queue.remove(entrant);
  }

  /** An attempt that has a slot, and waits only for a store's reply, does not count. */
  #queueLimit(now: number): number {
    const { maxQueued, concurrency } = this.#plan;
    const mayGo = this.#quotas.isUndecided && this.#health.allowsAttempt(now);
    return maxQueued + (mayGo ? concurrency - this.running : 0);
  }

  #mayProbe(now: number): boolean {
    return this.queued === 0 && this.running < this.#plan.concurrency &&
      this.#health.allowsAttempt(now);
  }

  tryAdmit(entrant: Entrant, now: number): number {
    const { breaker, pausedUntil } = this.#health;
    if (now < pausedUntil) {
      return this.#hold("the end of a pause", pausedUntil - now);
    }
    const cooldown = breaker.waitFor(now);
    if (cooldown > 0) return this.#hold("the upstream to recover", cooldown);
    if (this.running >= this.#plan.concurrency) {
      return this.#hold("a slot", Infinity);
    }
    const charge = this.#quotas.take(entrant.costs, now);
    if (typeof charge === "number") {
      this.waitingFor = this.#quotas.waitingFor;
      return charge;
    }
    this.running++;
    entrant.pass = { charge, era: breaker.start(now) };
    return 0;
  }

  #hold(subject: string, wait: number): number {
    this.waitingFor = subject;
    this.#quotas.rest?.();
    return wait;
  }

  onEmpty(): void {
    this.#quotas.rest?.();
  }

  freeSlot(): void {
    this.running--;
    this.#queue.serve();
  }

  // Refusals.

  /** The error of a call that this upstream turns away. */
  refusal(cause: string, options?: ErrorOptions): RejectedError {
    return new RejectedError(
      `Cannot call ${show(this.#plan.name)}: ${cause}`,
      options,
    );
  }

  #fullError(): RejectedError {
    return this.refusal(
      `its queue is full (maxQueued is ${this.#plan.maxQueued})`,
    );
  }

  #downError(): RejectedError {
    const cause = this.#health.lastFailure;
    return this.refusal(`it is down, after ${show(cause)}`, { cause });
  }

  #pauseError(now: number): RejectedError {
    const left = Math.ceil(this.#health.pausedUntil - now);
    return this.refusal(
      `it is paused for ${left} ms, which is longer than this call can wait`,
    );
  }

  // What attempts find out.

  /** The server has answered, even if with an error that is not retriable. */
  onAnswer({ era }: Pass): void {
    const { breaker } = this.#health;
    const wasDown = breaker.isDown;
    breaker.onAnswer(era);
    if (wasDown) this.#onHealthChange(wasDown);
  }

  onFailure({ era }: Pass, error: unknown, isTimeLimit: boolean): void {
    const health = this.#health;
    const wasDown = health.breaker.isDown;
    if (isTimeLimit) health.onTimeLimit(era, error as object, this.now());
    else health.onFailure(era, error, this.now());
    this.#onHealthChange(wasDown);
  }

  #onHealthChange(wasDown: boolean): void {
    const { isDown } = this.#health.breaker;
    if (isDown === wasDown) return;
    this.state();
    if (!isDown) return this.#queue.serve();
    this.#queue.refuse((entrant) =>
      !entrant.waitsForReady && this.#downError()
    );
  }

  /** The server has asked every caller to stay away for `ms`. */
  pause(ms: number, error: unknown): void {
    const until = this.now() + ms;
    if (!this.#health.pause(until, error)) return;
    this.#quotas.pause(until);
    this.#onPaused();
  }

  onSharedPause(until: number): void {
    if (this.#health.pause(until, undefined)) this.#onPaused();
  }

  #onPaused(): void {
    const now = this.now();
    this.#health.look(now);
    this.#queue.refuseImpatient(
      this.#health.pausedUntil,
      () => this.#pauseError(now),
    );
    this.#queue.serve();
  }

  // Retries.

  onCall(): void {
    this.#budget.onCall();
  }

  /** Whether a call that does not wait for readiness may try again. */
  allowsRetry(isFree: boolean): boolean {
    return !this.#health.breaker.isDown &&
      (isFree || this.#budget.trySpend(this.now()));
  }

  // What the quotas and the clock need.

  get grain(): number {
    return this.#clock.grain;
  }

  get isAwaited(): boolean {
    return this.queued > 0;
  }

  now(): number {
    return this.#clock.now();
  }

  *upcoming(): Generator<Costs> {
    let room = this.#health.breaker.isDown
      ? 1
      : this.#plan.concurrency - this.running;
    for (const { costs } of this.#queue.waiters) {
      if (room-- <= 0) return;
      yield costs;
    }
  }

  wake(): void {
    this.#queue.serve();
    if (this.queued <= this.#plan.maxQueued) return;
    // The store has replied that these attempts must wait after all.
    this.#queue.trim(this.#queueLimit(this.now()), () => this.#fullError());
  }

  onAlarm(now: number, lateness: number): void {
    if (this.waitingFor === this.#quotas.waitingFor) {
      this.#quotas.resume(now, lateness);
    }
    this.#health.look(now);
    this.#queue.serve();
  }

  onClockReset(): void {
    this.#startAfresh();
    this.#queue.serve();
  }

  onAlarmRefused(error: unknown): void {
    this.#queue.waiters.first?.value.onRefused(error);
  }
}
