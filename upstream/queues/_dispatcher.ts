// Gives an upstream's slots to the accounts that wait, with at most one timer.

import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { Heap, type HeapEntry } from "../../core/_heap.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { type ClockListener, QueueClock } from "../../task/engine/mod.ts";
import type { Hold } from "../quotas/mod.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** An account, as the dispatcher sees it. */
export interface AccountView {
  readonly first: QueuedAttempt | undefined;
  /** How many more of its attempts `perKey` allows to run. */
  readonly room: number;
  /** Why its first attempt may not start, whatever the slots and the quotas say. */
  holdBack(): Hold | undefined;
  /** Starts its first attempt, for which a slot is free, or says why it cannot. */
  startFirst(now: number): Hold | undefined;
  /** Its wait is over, and has lasted `lateness` ms too long. */
  onWaitOver(now: number, lateness: number): void;
  /** It has no attempt, or there is no slot for one. */
  rest(): void;
}

/**
 * Where an account stands with the dispatcher.
 *
 * - `empty`: it has no attempt.
 * - `ready`: it needs a slot. Its rank is its first attempt's priority, negated.
 * - `capped`: it has all the slots that `perKey` allows, and waits for one of its own.
 * - `asleep`: it is held back until the time that is its rank.
 * - `asking`: it waits for a store's reply, and slots are kept for it meanwhile.
 *
 * Any change to an account makes it empty, capped or ready, or puts it to sleep for a
 * pause or the breaker. A ready account that is offered a slot starts an attempt, which
 * is a change, or else it sleeps or asks.
 */
export class Standing implements HeapEntry {
  readonly account: AccountView;
  state: "empty" | "ready" | "capped" | "asleep" | "asking" = "empty";
  rank = 0;
  /** When it last started an attempt or began to wait, so that equal accounts take turns. */
  tie = 0;
  index = -1;
  keptSlots = 0;
  /** How many attempts wait in the account. */
  queued = 0;

  constructor(account: AccountView) {
    this.account = account;
  }

  /** Whether its attempts would take free slots, as far as anyone knows. */
  get claimsSlots(): boolean {
    return this.state === "asking"
      ? this.keptSlots > 0
      : this.state === "ready" || this.state === "empty";
  }
}

/** Keeps an upstream's slots, and decides which account gets the next. */
export class Dispatcher implements ClockListener {
  readonly clock: QueueClock;
  /** How many attempts hold a slot. The accounts keep this count. */
  running = 0;
  queued = 0;
  readonly onClockReset: () => void;
  readonly #concurrency: number;
  readonly #ready = new Heap<Standing>();
  readonly #asleep = new Heap<Standing>();
  /** A task that starts may call back in, so changes are noted here and handled in turn. */
  readonly #changed: Standing[] = [];
  #serving: Frame | undefined;
  #keptSlots = 0;
  /** How many of the queued attempts are in accounts that claim slots. */
  #claims = 0;
  #turns = 0;
  #alarm:
    | { readonly time: number; readonly attempt: QueuedAttempt }
    | undefined;

  constructor(
    concurrency: number,
    scheduler: ScheduledExecutor,
    onClockReset: () => void,
  ) {
    this.#concurrency = concurrency;
    this.clock = new QueueClock(scheduler, this);
    this.onClockReset = onClockReset;
  }

  get freeSlots(): number {
    return this.#concurrency - this.running - this.#keptSlots;
  }

  /** How many of the free slots one account may ask a store about. */
  get slotsPerAccount(): number {
    return Math.ceil(this.freeSlots / Math.max(1, this.#ready.size));
  }

  /** How many slots are free that no other account has a claim to. */
  slotsLeftFor(standing: Standing): number {
    const own = standing.claimsSlots ? standing.queued : 0;
    return this.#concurrency - this.running - (this.#claims - own);
  }

  /** So many attempts have joined an account, or have left it if that is negative. */
  countQueued(standing: Standing, change: number): void {
    standing.queued += change;
    this.queued += change;
    if (standing.claimsSlots) this.#claims += change;
  }

  /** Something about the account of `standing` has changed. */
  update(standing: Standing): void {
    this.#changed.push(standing);
    this.serve();
  }

  /** The same for many accounts, none of which gets a slot before all have been seen. */
  updateAll(standings: Iterable<Standing>): void {
    for (const standing of standings) this.#changed.push(standing);
    this.serve();
  }

  /** Gives out all the slots that it can now, and sets the alarm for the rest. */
  serve(): void {
    if (isHeld(this.#serving)) return;
    this.#serving = frame;
    try {
      do {
        while (this.#step());
        this.#setAlarm();
      } while (this.#changed.length > 0);
    } finally {
      this.#serving = undefined;
    }
  }

  /** Does the next thing that is due, and gives whether there was one. */
  #step(): boolean {
    if (this.#changed.length > 0) {
      this.#place(this.#changed.pop()!);
      return true;
    }
    const sleeper = this.#asleep.first;
    const next = this.freeSlots > 0 ? this.#ready.first : undefined;
    if (!sleeper && !next) return false;
    const now = this.clock.now();
    if (sleeper && sleeper.rank <= now) {
      sleeper.account.onWaitOver(now, now - sleeper.rank);
      this.#place(sleeper);
    } else if (next) this.#offerSlot(next, now);
    else return false;
    return true;
  }

  #place(standing: Standing): void {
    const { account } = standing;
    if (standing.state === "empty") standing.tie = this.#turns++;
    const hold = account.first && account.holdBack();
    if (hold) return this.#hold(standing, hold, this.clock.now());
    const { first } = account;
    if (!first) this.#withdraw(standing);
    else if (account.room > 0) this.#makeReady(standing, first.priority);
    else this.#cap(standing);
    if (standing.state !== "ready" || this.freeSlots <= 0) account.rest();
  }

  #cap(standing: Standing): void {
    this.#withdraw(standing);
    standing.state = "capped";
    this.#claims -= standing.queued;
  }

  #makeReady(standing: Standing, priority: number): void {
    if (standing.state !== "ready") this.#withdraw(standing);
    standing.rank = 0 - priority;
    if (standing.state === "ready") return this.#ready.reorder(standing);
    standing.state = "ready";
    this.#ready.add(standing);
  }

  #offerSlot(standing: Standing, now: number): void {
    const hold = standing.account.holdBack() ??
      standing.account.startFirst(now);
    if (hold) return this.#hold(standing, hold, now);
    standing.tie = this.#turns++;
    this.#place(standing);
  }

  #hold(standing: Standing, hold: Hold, now: number): void {
    this.#withdraw(standing);
    if (hold.kind === "asked") {
      standing.state = "asking";
      this.#keptSlots += standing.keptSlots = hold.turns;
    } else {
      standing.state = "asleep";
      // A wait that is lost in rounding would never end on a virtual clock.
      standing.rank = now + Math.max(hold.ms, Math.abs(now) * Number.EPSILON);
      this.#asleep.add(standing);
    }
    if (!standing.claimsSlots) this.#claims -= standing.queued;
  }

  #withdraw(standing: Standing): void {
    if (!standing.claimsSlots) this.#claims += standing.queued;
    if (standing.state === "ready") this.#ready.remove(standing);
    else if (standing.state === "asleep") this.#asleep.remove(standing);
    else if (standing.state === "asking") this.#keptSlots -= standing.keptSlots;
    standing.state = "empty";
  }

  #setAlarm(): void {
    const sleeper = this.#asleep.first;
    const alarm = this.#alarm;
    if (!sleeper && !alarm) return;
    const attempt = sleeper?.account.first;
    const isSet = alarm?.time === sleeper?.rank && alarm?.attempt === attempt;
    if (isSet && !this.clock.isAlarmLost) return;
    this.#alarm = attempt && { time: sleeper.rank, attempt };
    if (!attempt) return this.clock.cancelAlarm();
    const now = this.clock.now();
    this.clock.setAlarm(now, sleeper.rank - now, attempt, attempt.request);
  }

  onAlarm(): void {
    this.#alarm = undefined;
    this.serve();
  }

  onAlarmRefused(error: unknown): void {
    this.#alarm?.attempt.onRefused(error);
  }
}
