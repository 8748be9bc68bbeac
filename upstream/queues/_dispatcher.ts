// Gives an upstream's slots to the accounts that wait, with at most one timer.

import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { Heap } from "../../core/_heap.ts";
import { advancingWait } from "../../core/_rounding.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { type ClockListener, QueueClock } from "../../task/rates/mod.ts";
import type { Hold } from "../quotas/mod.ts";
import { ParkedAccounts } from "./_parked_accounts.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import {
  type BreakerHold,
  byPriority,
  type DispatchEntry,
} from "./_dispatch_entry.ts";

/** The gate, as the dispatcher sees it. */
export interface DispatcherListener {
  onClockReset(): void;
  /** For how long the breaker is sure to reject every parked account, or else 0. */
  parkedWait(now: number): number;
}

/** `now + ms`, but always later than `now`. */
function timeAfter(now: number, ms: number): number {
  return now + advancingWait(now, ms);
}

function byWakeTime(a: DispatchEntry, b: DispatchEntry): number {
  return a.wakesAt - b.wakesAt || a.ticket - b.ticket;
}

/** Which of two accounts gets a slot first. */
function earlier(
  a: DispatchEntry | undefined,
  b: DispatchEntry | undefined,
): DispatchEntry | undefined {
  return !a || b && byPriority(b, a) < 0 ? b : a;
}

/** Keeps an upstream's slots, and decides which account gets the next. */
export class Dispatcher implements ClockListener {
  readonly clock: QueueClock;
  /** How many attempts hold a slot. The accounts keep this count. */
  running = 0;
  queued = 0;
  readonly #listener: DispatcherListener;
  readonly #concurrency: number;
  readonly #ready = new Heap(byPriority);
  readonly #asleep = new Heap(byWakeTime);
  readonly #parked = new ParkedAccounts();
  /**
   * A task that starts may call back in, so changes are only noted here. All of them are handled,
   * newest first, before the next slot is given out.
   */
  readonly #changed: DispatchEntry[] = [];
  #serving: Frame | undefined;
  /** How many slots are kept for accounts that await a store's reply. */
  #keptSlots = 0;
  /**
   * The sum of `queued` over the accounts whose `claimsSlots` is true. The state `unplaced`
   * counts as claiming, because an account passes through it, with its attempts, on the
   * way between any two other states.
   */
  #claims = 0;
  #nextTicket = 0;
  #timer:
    | { readonly time: number; readonly attempt: QueuedAttempt }
    | undefined;

  constructor(
    concurrency: number,
    scheduler: ScheduledExecutor,
    listener: DispatcherListener,
  ) {
    this.#concurrency = concurrency;
    this.clock = new QueueClock(scheduler, this);
    this.#listener = listener;
  }

  /**
   * How many slots can be handed out now. The dispatcher goes by this, and so does a probe,
   * which is meant to pass the attempts that the breaker holds back.
   */
  get freeSlots(): number {
    return this.#concurrency - this.running - this.#keptSlots;
  }

  /** How many of the free slots one account may ask a store about. */
  get slotsPerAccount(): number {
    const ready = this.#ready.size + this.#parked.awake.size;
    return Math.ceil(this.freeSlots / Math.max(1, ready));
  }

  /** Whether the account of `entry` waits for nothing but a slot, as far as anyone knows. */
  waitsForSlot({ state, parkedIn }: DispatchEntry): boolean {
    return state === "ready" || parkedIn === this.#parked.awake;
  }

  /**
   * How many slots an account can take without overtaking another. An attempt goes by this
   * to skip the queue. Each queued attempt of another account that could start claims one.
   */
  slotsLeftFor(entry: DispatchEntry): number {
    const { awake } = this.#parked;
    const own = entry.claimsSlots || entry.parkedIn === awake
      ? entry.queued
      : 0;
    return this.#concurrency - this.running -
      (this.#claims + awake.queued - own);
  }

  /** `change` attempts have joined an account, or have left it if that is negative. */
  countQueued(entry: DispatchEntry, change: number): void {
    entry.queued += change;
    this.queued += change;
    if (entry.claimsSlots) this.#claims += change;
    else if (entry.parkedIn) entry.parkedIn.queued += change;
  }

  /** Something about the account of `entry` has changed. */
  update(entry: DispatchEntry): void {
    this.#changed.push(entry);
    this.serve();
  }

  /**
   * The breaker has closed. This wakes the parked accounts and looks at `entries` again.
   * No account gets a slot before all have been placed, so that priorities hold.
   */
  onBreakerClosed(entries: Iterable<DispatchEntry>): void {
    this.#parked.wakeAll();
    for (const entry of entries) this.#changed.push(entry);
    this.serve();
  }

  /** Puts the parked accounts to sleep if the breaker rejects them all. Gives whether it did. */
  #parkAll(now: number): boolean {
    const ms = this.#listener.parkedWait(now);
    if (ms > 0) this.#parked.sleepAll(timeAfter(now, ms));
    return ms > 0;
  }

  /** Gives out all the slots that it can now, and sets the timer for the rest. */
  serve(): void {
    if (isHeld(this.#serving)) return;
    this.#serving = frame;
    try {
      do {
        while (this.#step());
        this.#setTimer();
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
    const parked = this.#parked;
    const sleeper = this.#asleep.first;
    const next = this.freeSlots > 0
      ? earlier(this.#ready.first, parked.awake.first)
      : undefined;
    if (!sleeper && !next && parked.asleep.size === 0) return false;
    const now = this.clock.now();
    if (sleeper && sleeper.wakesAt <= now) {
      sleeper.account.onWaitOver(now, now - sleeper.wakesAt);
      this.#place(sleeper);
    } else if (parked.asleep.size > 0 && parked.wakesAt <= now) {
      this.#parked.wakeAll();
    } else if (!next) return false;
    else if (!next.parkedIn) this.#offerSlot(next, now);
    // A parked account is next. If the breaker still rejects them all, they go back to sleep
    // together. Otherwise the state of this one is worked out again.
    else if (!this.#parkAll(now)) this.#place(next);
    return true;
  }

  /** Works out the state of an account, and moves it to the heap of that state. */
  #place(entry: DispatchEntry): void {
    const { account } = entry;
    if (entry.state === "unplaced") entry.ticket = this.#nextTicket++;
    const hold = account.first && account.applyPauseAndBreaker();
    if (hold) return this.#hold(entry, hold, this.clock.now());
    const { first } = account;
    if (!first) this.#withdraw(entry);
    else if (account.freeKeySlots > 0) this.#makeReady(entry, first.priority);
    else this.#holdAtKeyLimit(entry);
    if (entry.state !== "ready" || this.freeSlots <= 0) account.onIdle();
  }

  #holdAtKeyLimit(entry: DispatchEntry): void {
    this.#withdraw(entry);
    entry.state = "at key limit";
    this.#claims -= entry.queued;
  }

  #makeReady(entry: DispatchEntry, priority: number): void {
    if (entry.state !== "ready") this.#withdraw(entry);
    entry.priority = priority;
    if (entry.state === "ready") return this.#ready.reorder(entry);
    entry.state = "ready";
    this.#ready.add(entry);
  }

  #offerSlot(entry: DispatchEntry, now: number): void {
    const { account } = entry;
    // The breaker may have opened since the account was placed, and left it a less urgent attempt.
    if (account.first?.priority !== entry.priority) return this.#place(entry);
    const hold = account.applyPauseAndBreaker() ?? account.startFirst(now);
    if (hold) return this.#hold(entry, hold, now);
    entry.ticket = this.#nextTicket++;
    this.#place(entry);
  }

  #hold(entry: DispatchEntry, hold: Hold | BreakerHold, now: number): void {
    this.#withdraw(entry);
    if (hold.kind === "asked") {
      entry.state = "asking";
      this.#keptSlots += entry.keptSlots = hold.slotsToKeep;
    } else if (hold.kind === "breaker") {
      entry.state = "parked";
      entry.priority = entry.account.first?.priority ?? 0;
      this.#parked.park(entry, timeAfter(now, hold.ms));
    } else {
      entry.state = "asleep";
      entry.wakesAt = timeAfter(now, hold.ms);
      this.#asleep.add(entry);
    }
    if (!entry.claimsSlots) this.#claims -= entry.queued;
  }

  /** Takes an account out of whatever state it is in, which leaves it `unplaced`. */
  #withdraw(entry: DispatchEntry): void {
    if (!entry.claimsSlots) this.#claims += entry.queued;
    if (entry.state === "ready") this.#ready.remove(entry);
    else if (entry.state === "asleep") this.#asleep.remove(entry);
    else if (entry.state === "asking") this.#keptSlots -= entry.keptSlots;
    else entry.parkedIn?.remove(entry);
    entry.state = "unplaced";
  }

  /** Sets the one timer for the account that wakes first, whether it is asleep or parked. */
  #setTimer(): void {
    const { asleep: parked, wakesAt } = this.#parked;
    const timer = this.#timer;
    let sleeper = this.#asleep.first;
    let time = sleeper?.wakesAt ?? Infinity;
    // Equal times go by ticket, as among the sleepers, so that the timer keeps its owner when an
    // account parks or wakes. A new owner sets it again, behind other timers for the same instant,
    // so that a retry that is due at the end of a pause could then overtake the calls that waited.
    // A cooldown is finite, so the times can be equal only if there is a sleeper.
    if (
      parked.first &&
      (wakesAt - time || parked.first.ticket - sleeper!.ticket) < 0
    ) {
      sleeper = parked.first;
      time = wakesAt;
    }
    if (!sleeper && !timer) return;
    const attempt = sleeper?.account.first;
    const isSet = timer?.time === time && timer.attempt === attempt;
    if (isSet && !this.clock.isTimerLost) return;
    this.#timer = attempt && { time, attempt };
    if (!attempt) return this.clock.cancelTimer();
    const now = this.clock.now();
    this.clock.setTimer(now, time - now, attempt, attempt.request);
  }

  onClockReset(): void {
    this.#listener.onClockReset();
  }

  onTimer(): void {
    this.#timer = undefined;
    this.serve();
  }

  onTimerRefused(error: unknown): void {
    this.#timer?.attempt.onRefused(error);
  }
}
