import { notify } from "../../core/error_handler.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { isOutOfChances } from "../breaker/mod.ts";
import { Judge, type JudgedGate } from "./_judge.ts";
import { LONGEST_PAUSE, Pause } from "./_pause.ts";
import type { Plan } from "../plans/mod.ts";
import { Queue } from "./_queue.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import { downError, fullError, pausedError } from "./_refusals.ts";
import {
  type Costs,
  type Hold,
  LocalQuotas,
  OPEN_QUOTAS,
  type QuotaHost,
  type Quotas,
} from "../quotas/mod.ts";
import { type AccountView, type ShutOut, Standing } from "./_standing.ts";
import type { Waiting } from "./_waiting.ts";

/** How an upstream, or one key of it, is doing. */
export type State = "up" | "paused" | "down";

/** The gate, as its accounts see it. */
export interface GateView extends JudgedGate {
  readonly plan: Plan;
  readonly scheduler: ScheduledExecutor;
  readonly waiting: Waiting<Account>;
}

/** What one key has of its own: a queue, quotas and a pause. Calls with no key have one too. */
export class Account implements AccountView, QuotaHost {
  readonly key: string | undefined;
  /** Accounts are numbered as they are made. */
  readonly number: number;
  readonly standing: Standing = new Standing(this);
  /** How many of its attempts hold a slot. */
  running = 0;
  pause!: Pause;
  readonly #gate: GateView;
  readonly #maxRunning: number;
  readonly #judge: Judge;
  readonly #queue: Queue;
  #quotas!: Quotas;
  #isHeldByQuota = false;
  /** What `onStateChange` was last told of the calls with no key. */
  #announced: State = "up";

  constructor(key: string | undefined, number: number, gate: GateView) {
    this.key = key;
    this.number = number;
    this.#gate = gate;
    this.#judge = new Judge(key, gate);
    this.#queue = new Queue(this.#judge);
    this.#maxRunning = key === undefined ? Infinity : gate.plan.perKey;
    this.startAfresh();
  }

  /** Forgets all times, since the clock has gone back. */
  startAfresh(): void {
    const { name, rates, store } = this.#gate.plan;
    this.#announced = "up";
    this.pause = new Pause(this.key, this.#gate.plan);
    this.#quotas = store?.[OPEN_QUOTAS](name, this.key, rates, this) ??
      new LocalQuotas(rates, this);
  }

  get queued(): number {
    return this.standing.queued;
  }

  get room(): number {
    return this.#maxRunning - this.running;
  }

  get first(): QueuedAttempt | undefined {
    return this.#queue.first;
  }

  /** What its first attempt is waiting for, and so all the others too. */
  get waitingFor(): string {
    if (this.#gate.dispatcher.waitsForSlot(this.standing)) return "a slot";
    if (this.standing.state === "capped") return "a slot of its key";
    if (this.#isHeldByQuota) return this.#quotas.waitingFor;
    return this.pause.isOn ? "the end of a pause" : "the upstream to recover";
  }

  /** The time from which a new account would behave the same, if no call comes. */
  get freshAt(): number {
    return Math.max(this.pause.until, this.#quotas.freshAt);
  }

  // The queue.

  /** Starts `attempt`, queues it or refuses it. */
  enter(attempt: QueuedAttempt): void {
    const { dispatcher } = this.#gate;
    const mayPass = this.queued === 0 && !this.#quotas.needsQueue &&
      !this.pause.isOn && !this.#judge.isShutOut(attempt) &&
      this.#slotsLeft > 0;
    if (mayPass && !this.#start(attempt, this.now())) return;

    const isFull = this.#isOverLimit(this.queued + 1);
    const ousted = isFull ? this.#queue.last : undefined;
    if (isFull && !(ousted && ousted.priority < attempt.priority)) {
      return attempt.onRefused(this.#fullError());
    }
    attempt.prepareToWait();
    if (attempt.isStopped) return;
    if (this.pause.isOn && this.#isPauseTooLong(attempt)) {
      return attempt.onRefused(this.#pausedError());
    }
    this.#queue.add(attempt);
    dispatcher.countQueued(this.standing, 1);
    if (this.queued === 1) this.#gate.waiting.add(this);
    if (ousted) this.#refuse([ousted], () => this.#fullError());
    if (this.first === attempt || dispatcher.clock.isAlarmLost) {
      dispatcher.update(this.standing);
    } else if (this.standing.lot) this.#unpark();
  }

  /** It has a new attempt, which the breaker may let start when the others may not. */
  #unpark(): void {
    const { breaker, dispatcher, waiting } = this.#gate;
    // `onStateChange` is told of a recovery first, and the accounts then wake together.
    const isRecovering = !breaker.isDown &&
      !dispatcher.waitsForSlot(this.standing);
    if (isRecovering) waiting.mark(this);
    else dispatcher.update(this.standing);
  }

  /** Takes `attempt` off the queue, if it is there. */
  leave(attempt: QueuedAttempt): void {
    const wasFirst = attempt.isAside || this.first === attempt;
    this.#remove(attempt);
    if (wasFirst) this.#gate.dispatcher.update(this.standing);
  }

  #remove(attempt: QueuedAttempt): void {
    if (!this.#queue.remove(attempt)) return;
    this.#gate.dispatcher.countQueued(this.standing, -1);
    if (this.queued === 0) this.#gate.waiting.delete(this);
  }

  // All leave before any is told, so that none gets a turn in between.
  #refuse(attempts: QueuedAttempt[], makeError: () => unknown): void {
    if (attempts.length === 0) return;
    for (const attempt of attempts) this.#remove(attempt);
    this.#gate.dispatcher.update(this.standing);
    for (const attempt of attempts) attempt.onRefused(makeError());
  }

  /** An attempt that has a slot, and waits only for a store's reply, does not count. */
  #isOverLimit(queued: number): boolean {
    const excess = queued - this.#gate.plan.maxQueued;
    if (excess <= 0) return false;
    const mayGo = this.#quotas.isUndecided && this.now() >= this.pause.until &&
      !this.isFirstShutOut();
    return !mayGo || excess > this.#slotsLeft;
  }

  get #slotsLeft(): number {
    const { dispatcher } = this.#gate;
    return Math.min(this.room, dispatcher.slotsLeftFor(this.standing));
  }

  #fullError(): Error {
    return fullError(this.#gate.plan, this.room <= 0);
  }

  // Turns.

  holdBack(): Hold | ShutOut | undefined {
    const { breaker, waiting } = this.#gate;
    this.#isHeldByQuota = false;
    if (this.standing.lot) waiting.add(this);
    if (this.pause.isOn || breaker.isDown) this.announce();
    if (this.pause.isOn) return this.#waitOutPause();
    const ms = breaker.isDown ? this.#passShutOut() : 0;
    if (ms > 0 && this.room > 0) {
      waiting.delete(this);
      return { kind: "shut out", ms };
    }
    const { first } = this;
    if (!first) return undefined;
    if (breaker.isDown && this.#queue.hasAside || isOutOfChances(first.call)) {
      waiting.mark(this);
    }
    // An account that `perKey` caps is not parked, since it could not use a slot on waking.
    return ms > 0 ? { kind: "wait", ms } : undefined;
  }

  /** Looks for an attempt that the breaker lets start. If there is none, it gives the wait. */
  #passShutOut(): number {
    for (let first; (first = this.first);) {
      const ms = this.#gate.breaker.waitFor(first.call, this.now());
      if (ms <= 0) break;
      if (first.isAside) {
        this.#quotas.rest();
        return ms;
      }
      if (first.call.waitsForReady) this.#queue.setAside(first);
      // It was queued to be the probe, and another call has been that since.
      else this.#refuse([first], () => this.downError());
    }
    return 0;
  }

  startFirst(now: number): Hold | undefined {
    const { first } = this;
    const hold = first && this.#start(first, now);
    // If slots can run out, a change of the breaker ends its sleep, and it competes for one.
    const { plan, waiting } = this.#gate;
    if (hold && plan.concurrency < Infinity && this.queued > 0) {
      waiting.mark(this);
    }
    return hold;
  }

  #start(attempt: QueuedAttempt, now: number): Hold | undefined {
    const charge = this.#quotas.take(attempt.costs, now);
    this.#isHeldByQuota = charge.kind !== "charge";
    if (charge.kind !== "charge") return charge;
    const { dispatcher, breaker } = this.#gate;
    this.#remove(attempt);
    this.running++;
    dispatcher.running++;
    attempt.onTurn(charge, breaker.start(attempt.call, now));
  }

  freeSlot(): void {
    const { dispatcher } = this.#gate;
    this.running--;
    dispatcher.running--;
    if (this.standing.state === "capped") dispatcher.update(this.standing);
    else if (dispatcher.queued > 0) dispatcher.serve();
  }

  onWaitOver(now: number, lateness: number): void {
    if (this.#isHeldByQuota) this.#quotas.resume(now, lateness);
  }

  rest(): void {
    this.#quotas.rest();
  }

  // The breaker.

  isFirstShutOut(): boolean {
    const { first } = this;
    return !!first && this.#judge.isShutOut(first);
  }

  /** Refuses the attempts that the breaker shuts out, unless they wait for readiness. */
  heedBreaker(): void {
    const { breaker } = this.#gate;
    const suspects = this.#queue.impatient.withLabels(
      this.#judge.suspectLabels,
    );
    this.#refuse(
      suspects.filter(({ call }) => breaker.shutsOut(call)),
      () => this.downError(),
    );
    this.#gate.dispatcher.update(this.standing);
  }

  downError(): Error {
    const { plan, breaker, dispatcher } = this.#gate;
    const looksDown = breaker.looksDown(this.now());
    return downError(plan, breaker.lastError, looksDown, dispatcher.running);
  }

  // The pause.

  /** The server has asked every caller with this key to stay away for `ms`. */
  pauseFor(ms: number, error: unknown): void {
    const now = this.now();
    if (now + ms <= this.pause.until) return;
    this.#quotas.pause(now + ms);
    this.pause.set(now + ms, now, error);
    this.announce();
    this.wake();
  }

  onSharedPause(until: number): void {
    this.pause.set(until, this.now());
    this.announce();
  }

  /** Has the store, if there is one, find out whether the pause still holds. */
  watchPause(now: number): Hold | undefined {
    return this.#quotas.watchPause?.(now);
  }

  /**
   * Until when a call must be willing to wait, unless it waits for readiness. It is
   * `Infinity` for a pause that no such call waits out.
   */
  #patienceNeeded(): number {
    const now = this.now();
    // An operator may have ended a shared pause.
    if (this.#quotas.doubtsPause?.(now)) return now;
    const { until } = this.pause;
    return until > now + LONGEST_PAUSE ? Infinity : until;
  }

  #isPauseTooLong({ call, givesUpAt }: QueuedAttempt): boolean {
    return !call.waitsForReady && givesUpAt < this.#patienceNeeded();
  }

  #waitOutPause(): Hold {
    const impatient = this.#queue.impatient.givingUpBefore(
      this.#patienceNeeded(),
    );
    this.#refuse(impatient, () => this.#pausedError());
    const now = this.now();
    const hold = this.watchPause(now);
    if (hold?.kind === "asked") return hold;
    const left = this.pause.until - now;
    return { kind: "wait", ms: Math.min(hold?.ms ?? Infinity, left) };
  }

  #pausedError(): Error {
    const { until, cause } = this.pause;
    return pausedError(this.#gate.plan, until - this.now(), cause);
  }

  // The state.

  stateAt(now: number): State {
    if (this.#gate.breaker.looksDown(now, this.key)) return "down";
    return now < this.pause.until ? "paused" : "up";
  }

  /** Tells `onStateChange` of any change since it was last told. */
  announce(): void {
    const { plan, breaker } = this.#gate;
    if (!this.pause.isOn && !breaker.isDown && this.#announced === "up") return;
    const now = this.now();
    this.pause.endIfOver(now);
    const state = this.stateAt(now);
    if (this.key !== undefined || state === this.#announced) return;
    this.#announced = state;
    const error = state === "down" ? breaker.lastError : this.pause.error;
    const hasError = state !== "up" && error !== undefined;
    notify(plan.onStateChange, hasError ? { state, error } : { state });
  }

  // What the quotas need.

  get scheduler(): ScheduledExecutor {
    return this.#gate.scheduler;
  }

  get grain(): number {
    return this.#gate.dispatcher.clock.grain;
  }

  get isAwaited(): boolean {
    return this.queued > 0;
  }

  get demand(): number {
    const { dispatcher, breaker } = this.#gate;
    return Math.min(
      this.queued,
      this.room,
      breaker.isDown ? 1 : dispatcher.slotsPerAccount,
    );
  }

  now(): number {
    return this.#gate.dispatcher.clock.now();
  }

  *upcoming(): Generator<Costs> {
    let left = this.demand;
    for (const { costs } of this.#queue) {
      if (left-- <= 0) return;
      yield costs;
    }
  }

  wake(): void {
    this.#gate.dispatcher.update(this.standing);
    // A store may have replied that some attempts must wait after all.
    while (this.#isOverLimit(this.queued)) {
      this.#refuse([this.#queue.last!], () => this.#fullError());
    }
  }
}
