// Decides whom to keep away from a server that fails. It is arithmetic alone, on the
// times that it is given. Judge a change to its five rules by the generated mixes of
// tests/breaker_properties_test.ts, and not by one case.

import { type Kind, Streak } from "./_streak.ts";

type Answer = { key: Kind["key"]; label: Kind["label"]; at: number };
type Settings = { readonly failures: number; readonly cooldown: number };

/** A call, as the breaker sees it. The breaker keeps the two numbers. */
export interface CallView extends Kind {
  readonly waitsForReady: boolean;
  failures: number;
  /** How many attempts had started when it first failed. */
  firstFailure: number;
}

/** An attempt that has started. Attempts are numbered in that order. */
export interface AttemptRecord {
  readonly call: CallView;
  readonly startedAt: number;
  number: number;
}

/** A failure or a pause starts a streak, a long streak takes it down, and an answer ends both. */
type State =
  | { readonly name: "up"; readonly streak?: undefined }
  | { readonly name: "failing"; readonly streak: Streak }
  | {
    readonly name: "down";
    readonly streak: Streak;
    readonly nextProbe: number;
    readonly probe?: AttemptRecord;
    /** What the probe was like, from its failure until a second probe is chosen. */
    failed?: Kind | undefined;
    second?: CallView | undefined;
  };

/**
 * Whether every outage shuts out `call`. A batch's row must not spend its attempts on
 * finding out who is to blame.
 */
export function isOutOfChances(call: CallView): boolean {
  return call.waitsForReady && call.failures >= 2;
}

/** Hears how each attempt ends, and says which calls may start one. */
export class Breaker {
  lastError: unknown;
  readonly #plan: Settings;
  #state: State = { name: "up" };
  #started = 0;
  /** How many attempts had started when it last went down or came up. */
  #changedAfter = 0;
  /** The same for when a probe last brought it up. */
  #recoveredAfter = 0;
  #lastAnswer: Answer | undefined;
  #newestAnswered = 0;
  /** How long the slowest answer of about the last cooldown took. At first, nobody knows. */
  #slowest = Infinity;
  #slowestAt = -Infinity;
  readonly #countedLimits = new WeakSet<object>();

  constructor(plan: Settings) {
    this.#plan = plan;
  }

  get isDown(): boolean {
    return this.#state.name === "down";
  }

  /** While it is down, the streak that says whom it shuts out. */
  get outage(): Streak | undefined {
    return this.isDown ? this.#state.streak : undefined;
  }

  /** How long the calls that it shuts out must wait. Zero or less means not at all. */
  untilProbe(now: number): number {
    return this.#state.name === "down" ? this.#state.nextProbe - now : 0;
  }

  /** Rule 1: while it is down, it shuts out only the calls that the streak blames. */
  shutsOut(call: CallView): boolean {
    if (this.#state.name !== "down") return false;
    return isOutOfChances(call) || this.#state.streak.blames(call);
  }

  /** What users are told. It looks up while a call like a recent answer's may go. */
  looksDown(now: number, key?: string): boolean {
    const [{ name, streak }, answer] = [this.#state, this.#recentAnswer(now)];
    if (name !== "down") return false;
    if (key !== undefined && !streak.keys.blames(key)) return false;
    if (!answer) return true;
    const timeLimit = 2 * this.#slowest;
    return streak.blames({ ...answer, key: key ?? answer.key, timeLimit });
  }

  /** Rule 2: of the calls that are shut out, one goes as a probe in each cooldown. */
  waitFor(call: CallView, now: number): number {
    const state = this.#state;
    if (state.name !== "down" || call === state.second) return 0;
    return this.shutsOut(call) ? this.untilProbe(now) : 0;
  }

  /**
   * Rule 3: a probe may fail by its own fault, so one new call that is unlike it probes
   * too. This is told of each call that is shut out, and could otherwise start.
   */
  onArrival(call: CallView): void {
    const state = this.#state;
    if (state.name !== "down" || !state.failed || call.failures > 0) return;
    if (state.streak.tellsApart(call, state.failed)) {
      [state.failed, state.second] = [undefined, call];
    }
  }

  start(call: CallView, now: number): AttemptRecord {
    const record = { call, startedAt: now, number: ++this.#started };
    const state = this.#state;
    if (state.name !== "down") return record;
    if (now >= state.nextProbe && this.shutsOut(call)) {
      // The cooldown counts from here, so a probe that hangs holds up no other.
      const [{ name, streak }, nextProbe] = [state, now + this.#plan.cooldown];
      this.#state = { name, streak, nextProbe, probe: record };
    } else if (call === state.second) state.second = undefined;
    return record;
  }

  onAnswer(record: AttemptRecord, now: number): void {
    const { call: { key, label }, startedAt, number } = record;
    const took = now - startedAt;
    if (took >= this.#slowest || now - this.#slowestAt >= this.#plan.cooldown) {
      [this.#slowest, this.#slowestAt] = [took, now];
    }
    const answer = this.#lastAnswer ??= { key, label, at: now };
    answer.key = key;
    answer.label = label;
    answer.at = now;
    this.#newestAnswered = Math.max(this.#newestAnswered, number);
    if (this.isDown) {
      if (number <= this.#changedAfter) return; // It began before the failures were known.
      if (this.shutsOut(record.call)) this.#recoveredAfter = this.#started;
      this.#changedAfter = this.#started;
      record.number = ++this.#started; // A stream may yet fail, and that counts.
    }
    if (this.#state.streak) this.#state = { name: "up" };
  }

  /** `cutAfter` is given if a time limit cut the attempt, and is finite if its caller set that. */
  onFailure(
    record: AttemptRecord,
    error: unknown,
    now: number,
    cutAfter?: number,
    mayGoDown = true,
  ): void {
    const { call, call: { key, label } } = record;
    const [state, { failures, cooldown }] = [this.#state, this.#plan];
    const failed = { key, label, timeLimit: cutAfter ?? Infinity };
    if (state.name === "down" && record === state.probe) state.failed = failed;
    if (this.#noteFailure(call) || failures === Infinity) return;
    if (record.number <= this.#changedAfter && !this.isDown) return;
    // A caller who gave up sooner than answers come says little about the server.
    const isHasty = failed.timeLimit < this.#slowest;
    if (isHasty && this.#recentAnswer(now)) return;
    if (cutAfter !== undefined) {
      // One deadline can cut many attempts, and it counts once.
      if (this.#countedLimits.has(error as object)) return;
      this.#countedLimits.add(error as object);
    }
    const timeLimit = isHasty ? failed.timeLimit : Infinity;
    const streak = this.#streak();
    streak.add({ key, label, timeLimit }, this.isDown);
    this.lastError = error;
    if (this.isDown || !mayGoDown || streak.failures < failures) return;
    this.#changedAfter = this.#started;
    this.#state = { name: "down", streak, nextProbe: now + cooldown };
    if (failed.timeLimit < Infinity) this.#state.failed = failed;
  }

  /**
   * Rule 4: a pause is a failure once the streak's first pause has been waited out in
   * vain. This gives whether pauses are not helping the call, which should back off.
   */
  onPause(
    record: AttemptRecord,
    error: unknown,
    now: number,
    ms: number,
    othersRun: boolean,
  ): boolean {
    const streak = this.#streak();
    if (record.startedAt < streak.pauseEnd) {
      streak.pauseEnd = Math.min(streak.pauseEnd, now + ms);
      return !this.#noteFailure(record.call) && record.call.failures > 1;
    }
    // A server that only throttles will still answer the attempts that it has taken.
    const patience = Math.max(this.#plan.cooldown, 2 * this.#slowest);
    const mayThrottle = ms > 0 && othersRun && now - streak.pauseEnd < patience;
    this.onFailure(record, error, now, undefined, !mayThrottle);
    return true;
  }

  /** An abort uses up a chance, or callers who leave would never be shut out. */
  onAbort({ call: { key, label } }: AttemptRecord): void {
    if (this.isDown) this.#streak().add({ key, label, timeLimit: 0 }, true);
  }

  /**
   * Rule 5: a failure is the call's own if an attempt that began after its first failure
   * has been answered. This gives whether that is so. A recovery forgets first
   * failures, or one stray answer in an outage would excuse every call for good.
   */
  #noteFailure(call: CallView): boolean {
    const isFirst = call.firstFailure <= this.#recoveredAfter;
    if (isFirst) call.firstFailure = this.#started;
    call.failures++;
    return this.#newestAnswered > call.firstFailure;
  }

  #recentAnswer(now: number): Answer | undefined {
    const answer = this.#lastAnswer;
    return answer && now - answer.at < this.#plan.cooldown ? answer : undefined;
  }

  #streak(): Streak {
    const streak = this.#state.streak ??
      new Streak(this.#plan.failures, !!this.#lastAnswer);
    if (!this.#state.streak) this.#state = { name: "failing", streak };
    return streak;
  }
}
