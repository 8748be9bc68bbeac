// An account is an upstream's state for one key: its queue, quotas and pause. This file
// has that state, and starts the account's attempts. Each of its other duties has a
// file, which sees the account through the interface in `_account_state.ts`:
//
// - `_account_admission.ts` starts, queues or refuses an attempt that arrives.
// - `_account_outage.ts` applies an open breaker to the queue.
// - `_account_pause.ts` applies a pause to the queue.
// - `_account_health.ts` says whether the account is up, paused or down.
// - `_account_host.ts` is the account as its quotas see it.

import {
  type Hold,
  LocalQuotas,
  OPEN_QUOTAS,
  type Quotas,
} from "../quotas/mod.ts";
import { announce } from "./_account_health.ts";
import { AccountHost } from "./_account_host.ts";
import { skipRejected } from "./_account_outage.ts";
import { holdForPause } from "./_account_pause.ts";
import type { AccountState, GateView, Health } from "./_account_state.ts";
import type { LabelListener } from "./_fail_fast_index.ts";
import { KeyBlame } from "./_key_blame.ts";
import { Pause } from "./_pause.ts";
import { Queue } from "./_queue.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import { type BreakerHold, DispatchEntry } from "./_dispatch_entry.ts";

const RECOVERY = "the upstream to recover";

/** One key's queue, quotas and pause. The calls with no key share an account too. */
export class Account implements AccountState, LabelListener {
  readonly key: string | undefined;
  readonly number: number;
  readonly gate: GateView;
  readonly entry: DispatchEntry = new DispatchEntry(this);
  readonly blame: KeyBlame;
  readonly queue: Queue;
  quotas!: Quotas;
  pause!: Pause;
  /** How many of its attempts hold a slot. */
  running = 0;
  announced: Health = "up";
  readonly #maxRunning: number;
  /** Whether its quotas turned down its first attempt, when it was last offered a slot. */
  #isHeldByQuota = false;
  /** Whether its wait for a quota was cut short, and so does not end when the permits are due. */
  #isWaitCutShort = false;

  constructor(key: string | undefined, number: number, gate: GateView) {
    this.key = key;
    this.number = number;
    this.gate = gate;
    this.blame = new KeyBlame(key, gate);
    this.queue = new Queue(this.blame, this);
    this.#maxRunning = key === undefined ? Infinity : gate.plan.perKey;
    this.startAfresh();
  }

  /** Forgets all times, since the clock has gone back. */
  startAfresh(): void {
    const { name, rates, store } = this.gate.plan;
    const host = new AccountHost(this);
    this.announced = "up";
    this.pause = new Pause(this.key, this.gate.plan);
    this.quotas = store?.[OPEN_QUOTAS](name, this.key, rates, host) ??
      new LocalQuotas(rates, host);
  }

  get queued(): number {
    return this.entry.queued;
  }

  get freeKeySlots(): number {
    return this.#maxRunning - this.running;
  }

  /** Reading this may set attempts aside, as `Queue.first` says. */
  get first(): QueuedAttempt | undefined {
    return this.queue.first;
  }

  /** What its first attempt is waiting for, and so all the others too. */
  get waitingFor(): string {
    if (!this.pause.isOn && this.isFirstHeldBack()) return RECOVERY;
    if (this.gate.dispatcher.waitsForSlot(this.entry)) return "a slot";
    if (this.entry.state === "at key limit") return "a slot of its key";
    if (this.#isHeldByQuota) return this.quotas.waitingFor;
    // With no pause, it is asleep or parked until a probe that is just now due.
    return this.pause.isOn ? "the end of a pause" : RECOVERY;
  }

  /** The time from which a new account would behave the same, if no call comes. */
  get evictableAt(): number {
    return Math.max(this.pause.until, this.quotas.evictableAt);
  }

  now(): number {
    return this.gate.dispatcher.clock.now();
  }

  // Joining and leaving the queue.

  add(attempt: QueuedAttempt): void {
    const { dispatcher, affected } = this.gate;
    this.queue.add(attempt);
    dispatcher.countQueued(this.entry, 1);
    if (!attempt.call.waitsForReady && !this.queue.isIndexed) {
      affected.indexLater(this);
    }
    this.#watchForCheaperFirst();
  }

  /** While it waits for a quota, an outage may give it a first attempt that need not wait so long. */
  #watchForCheaperFirst(): void {
    if (this.#isHeldByQuota && this.queue.isMixed && this.queued > 0) {
      this.gate.affected.visitOnNextChange(this);
    }
  }

  onLabelAdded(label: string | undefined): void {
    this.gate.affected.addLabel(this, label);
  }

  onLabelRemoved(label: string | undefined): void {
    this.gate.affected.removeLabel(this, label);
  }

  /** Takes `attempt` off the queue, if it is there. */
  leave(attempt: QueuedAttempt): void {
    const mayChangeFirst = attempt.isAside || this.first === attempt;
    this.#remove(attempt);
    if (mayChangeFirst) this.gate.dispatcher.update(this.entry);
  }

  // Every attempt leaves the queue before any is refused. A refusal can run the
  // dispatcher, which could otherwise start one of the others.
  refuse(
    attempts: QueuedAttempt[],
    makeError: (account: AccountState) => Error,
  ): void {
    if (attempts.length === 0) return;
    for (const attempt of attempts) this.#remove(attempt);
    this.gate.dispatcher.update(this.entry);
    for (const attempt of attempts) attempt.onRefused(makeError(this));
  }

  #remove(attempt: QueuedAttempt): void {
    if (!this.queue.remove(attempt)) return;
    this.gate.dispatcher.countQueued(this.entry, -1);
    if (this.queued === 0) this.gate.affected.forget(this);
  }

  // Turns.

  applyPauseAndBreaker(): Hold | BreakerHold | undefined {
    const { breaker, affected } = this.gate;
    this.#isHeldByQuota = false;
    if (this.pause.isOn || breaker.isOpen) announce(this); // This ends a pause that is over.
    if (this.pause.isOn) return holdForPause(this);
    if (!breaker.isOpen) return undefined;
    const ms = skipRejected(this);
    if (ms > 0 && this.freeKeySlots > 0) return { kind: "breaker", ms };
    // Once the breaker closes, an attempt that was set aside may go first again.
    if (this.queue.hasAside) affected.visitOnNextChange(this);
    // An account that is at its `perKey` limit is not parked, since it could not use a slot on waking.
    return ms > 0 ? { kind: "wait", ms } : undefined;
  }

  isFirstHeldBack(): boolean {
    const { first } = this;
    return !!first && this.blame.holdsBackNow(first);
  }

  startFirst(now: number): Hold | undefined {
    const { first } = this;
    return first && this.startOrHold(first, now);
  }

  startOrHold(attempt: QueuedAttempt, now: number): Hold | undefined {
    const charge = this.quotas.take(attempt.costs, now);
    this.#isHeldByQuota = charge.kind !== "charge";
    if (charge.kind !== "charge") {
      this.#watchForCheaperFirst();
      return this.#endByNextProbe(charge, attempt, now);
    }
    const { dispatcher, breaker } = this.gate;
    this.#remove(attempt);
    this.running++;
    dispatcher.running++;
    attempt.onTurn(charge, breaker.start(attempt.call, now));
  }

  /**
   * A second probe may pass older attempts that have been set aside, but only until the next
   * probe is due. One of those then goes first, so the second probe's wait for a quota ends there.
   */
  #endByNextProbe(hold: Hold, { call }: QueuedAttempt, now: number): Hold {
    const { breaker } = this.gate;
    const passesOthers = this.queue.hasAside && breaker.rejects(call);
    const ms = passesOthers ? breaker.untilProbe(now) : 0;
    this.#isWaitCutShort = hold.kind === "wait" && ms > 0 && ms < hold.ms;
    return this.#isWaitCutShort ? { kind: "wait", ms } : hold;
  }

  freeSlot(): void {
    const { dispatcher } = this.gate;
    this.running--;
    dispatcher.running--;
    if (this.entry.state === "at key limit") dispatcher.update(this.entry);
    else if (dispatcher.queued > 0) dispatcher.serve();
  }

  onWaitOver(now: number, lateness: number): void {
    if (!this.#isHeldByQuota || this.#isWaitCutShort) return;
    // `resume` drops the saved burst. If an outage has begun meanwhile, no permit is taken now,
    // so that would be for nothing.
    if (!this.isFirstHeldBack()) this.quotas.resume(now, lateness);
  }

  onIdle(): void {
    this.quotas.onIdle();
  }
}
