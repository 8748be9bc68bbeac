import type { ScheduledExecutor } from "../../core/executor.ts";
import { type Dispatcher, type Lane, Standing } from "./_dispatcher.ts";
import type { Entrant } from "./_entrant.ts";
import type { Health, State } from "./_health.ts";
import { Line } from "./_line.ts";
import { Pause } from "./_pause.ts";
import type { Plan } from "../plans/mod.ts";
import { fullError, pausedError } from "./_refusals.ts";
import {
  type Costs,
  type Hold,
  LocalQuotas,
  OPEN_QUOTAS,
  type QuotaHost,
  type Quotas,
} from "../quotas/mod.ts";

/** What all the accounts of an upstream share. */
export interface Server {
  readonly plan: Plan;
  readonly scheduler: ScheduledExecutor;
  readonly dispatcher: Dispatcher;
  readonly health: Health;
}

/** What one key has of its own: a queue, quotas and a pause. Calls with no key have one too. */
export class Account implements Lane, QuotaHost {
  readonly key: string | undefined;
  readonly standing: Standing = new Standing(this);
  /** How many of its attempts hold a slot. */
  running = 0;
  pause!: Pause;
  readonly #server: Server;
  readonly #queue = new Line<Entrant>((entrant) => this.#isShutOut(entrant));
  #quotas!: Quotas;
  #isHeldByQuota = false;

  constructor(key: string | undefined, server: Server) {
    this.key = key;
    this.#server = server;
    this.startAfresh();
  }

  /** Forgets all times, since the clock has gone back. */
  startAfresh(): void {
    const { name, rates, store } = this.#server.plan;
    this.pause = new Pause(this.key, this.#server.plan);
    this.#quotas = store?.[OPEN_QUOTAS](name, this.key, rates, this) ??
      new LocalQuotas(rates, this);
  }

  get queued(): number {
    return this.standing.queued;
  }

  get first(): Entrant | undefined {
    return this.#queue.first;
  }

  /** What its first attempt is waiting for, and so all the others too. */
  get waitingFor(): string {
    if (this.standing.state === "ready") return "a slot";
    if (this.#isHeldByQuota) return this.#quotas.waitingFor;
    return this.pause.isOn ? "the end of a pause" : "the upstream to recover";
  }

  /** The time from which a new account would behave the same, if no call comes. */
  get freshAt(): number {
    return Math.max(this.pause.until, this.#quotas.freshAt);
  }

  // The queue.

  /** Starts `entrant`, queues it or refuses it. */
  enter(entrant: Entrant): void {
    const { plan, dispatcher } = this.#server;
    const mayPass = this.queued === 0 && !this.#quotas.needsQueue &&
      !this.pause.isOn &&
      !this.#isShutOut(entrant) && dispatcher.slotsLeftFor(this.standing) > 0;
    if (mayPass && !this.#start(entrant, this.now())) return;

    const isFull = this.#isOverLimit(this.queued + 1);
    const ousted = isFull ? this.#queue.last : undefined;
    if (isFull && !(ousted && ousted.priority < entrant.priority)) {
      return entrant.onRefused(fullError(plan));
    }
    entrant.prepareToWait();
    if (entrant.isStopped) return;
    if (this.pause.isOn && entrant.givesUpAt < this.#certainPauseEnd()) {
      return entrant.onRefused(this.#pausedError());
    }
    this.#queue.add(entrant);
    dispatcher.countQueued(this.standing, 1);
    if (ousted) this.#refuse([ousted], () => fullError(plan));
    if (this.first === entrant || dispatcher.clock.isAlarmLost) {
      dispatcher.update(this.standing);
    }
  }

  /** Takes `entrant` off the queue, if it is there. */
  leave(entrant: Entrant): void {
    const wasFirst = entrant.isAside || this.first === entrant;
    this.#remove(entrant);
    if (wasFirst) this.#server.dispatcher.update(this.standing);
  }

  #remove(entrant: Entrant): void {
    if (!this.#queue.remove(entrant)) return;
    this.#server.dispatcher.countQueued(this.standing, -1);
  }

  // All leave before any is told, so that none gets a turn in between.
  #refuse(entrants: Entrant[], makeError: () => unknown): void {
    if (entrants.length === 0) return;
    for (const entrant of entrants) this.#remove(entrant);
    this.#server.dispatcher.update(this.standing);
    for (const entrant of entrants) entrant.onRefused(makeError());
  }

  /** An attempt that has a slot, and waits only for a store's reply, does not count. */
  #isOverLimit(queued: number): boolean {
    const { plan, dispatcher } = this.#server;
    const excess = queued - plan.maxQueued;
    if (excess <= 0) return false;
    const mayGo = this.#quotas.isUndecided && this.now() >= this.pause.until &&
      !this.isFirstShutOut();
    return !mayGo || excess > dispatcher.slotsLeftFor(this.standing);
  }

  // Turns.

  holdBack(): Hold | undefined {
    const { breaker } = this.#server.health;
    this.#isHeldByQuota = false;
    if (!this.pause.isOn && !breaker.isDown) return undefined;
    this.announce();
    if (this.pause.isOn) return this.#waitOutPause();
    for (let first; (first = this.first);) {
      const ms = breaker.waitFor(first.call, this.now());
      if (ms <= 0) break;
      if (first.isAside) {
        this.#quotas.rest();
        return { kind: "wait", ms };
      }
      if (first.call.waitsForReady) this.#queue.setAside(first);
      // It was queued to be the probe, and another call has been that since.
      else this.#refuse([first], () => this.downError());
    }
  }

  startFirst(now: number): Hold | undefined {
    const { first } = this;
    return first && this.#start(first, now);
  }

  #start(entrant: Entrant, now: number): Hold | undefined {
    const charge = this.#quotas.take(entrant.costs, now);
    this.#isHeldByQuota = charge.kind !== "charge";
    if (charge.kind !== "charge") return charge;
    const { dispatcher, health } = this.#server;
    this.#remove(entrant);
    this.running++;
    dispatcher.running++;
    entrant.onTurn(charge, health.breaker.start(entrant.call, now));
  }

  freeSlot(): void {
    const { dispatcher } = this.#server;
    this.running--;
    dispatcher.running--;
    if (dispatcher.queued > 0) dispatcher.serve();
  }

  onWaitOver(now: number, lateness: number): void {
    if (this.#isHeldByQuota) this.#quotas.resume(now, lateness);
  }

  rest(): void {
    this.#quotas.rest();
  }

  // The breaker.

  #isShutOut(entrant: Entrant): boolean {
    const { breaker } = this.#server.health;
    return breaker.isDown && breaker.waitFor(entrant.call, this.now()) > 0;
  }

  isFirstShutOut(): boolean {
    const { first } = this;
    return !!first && this.#isShutOut(first);
  }

  /** Refuses the attempts that the breaker shuts out, unless they wait for readiness. */
  heedBreaker(): void {
    const now = this.now();
    const { breaker } = this.#server.health;
    this.#refuse(
      [...this.#queue].filter(({ call }) =>
        !call.waitsForReady && breaker.shutsOut(call, now)
      ),
      () => this.downError(),
    );
    this.#queue.bringBack();
    this.#server.dispatcher.update(this.standing);
  }

  downError(): Error {
    const { health, dispatcher } = this.#server;
    return health.downError(this.now(), dispatcher.running);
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

  /** Until when it is paused for sure. An operator may have ended a shared pause. */
  #certainPauseEnd(): number {
    const now = this.now();
    return this.#quotas.doubtsPause?.(now) ? now : this.pause.until;
  }

  #waitOutPause(): Hold {
    const impatient = this.#queue.findImpatient(this.#certainPauseEnd());
    this.#refuse(impatient, () => this.#pausedError());
    const now = this.now();
    const hold = this.watchPause(now);
    if (hold?.kind === "asked") return hold;
    const left = this.pause.until - now;
    return { kind: "wait", ms: Math.min(hold?.ms ?? Infinity, left) };
  }

  #pausedError(): Error {
    const { until, cause } = this.pause;
    return pausedError(this.#server.plan, until - this.now(), cause);
  }

  // The state.

  stateAt(now: number): State {
    if (this.#server.health.breaker.looksDown(now, this.key)) return "down";
    return now < this.pause.until ? "paused" : "up";
  }

  /** Tells `onStateChange` of any change since it was last told. */
  announce(): void {
    const { health } = this.#server;
    if (!this.pause.isOn && health.isCalm) return;
    const now = this.now();
    this.pause.endIfOver(now);
    if (this.key === undefined) {
      health.announce(this.stateAt(now), this.pause.error);
    }
  }

  // What the quotas need.

  get scheduler(): ScheduledExecutor {
    return this.#server.scheduler;
  }

  get grain(): number {
    return this.#server.dispatcher.clock.grain;
  }

  get isAwaited(): boolean {
    return this.queued > 0;
  }

  get demand(): number {
    const { dispatcher, health: { breaker } } = this.#server;
    return Math.min(this.queued, breaker.isDown ? 1 : dispatcher.slotsPerLane);
  }

  now(): number {
    return this.#server.dispatcher.clock.now();
  }

  *upcoming(): Generator<Costs> {
    let left = this.demand;
    for (const { costs } of this.#queue) {
      if (left-- <= 0) return;
      yield costs;
    }
  }

  wake(): void {
    const { plan, dispatcher } = this.#server;
    dispatcher.update(this.standing);
    // A store may have replied that some attempts must wait after all.
    while (this.#isOverLimit(this.queued)) {
      this.#refuse([this.#queue.last!], () => fullError(plan));
    }
  }
}
