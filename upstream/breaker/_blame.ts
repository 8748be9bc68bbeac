// Decides whom the breaker blames. A textbook breaker counts every failure and then rejects
// every call, so one bad key, route or input would stop all the others. These rules narrow that:
//
// 1. An open breaker rejects only the calls that are like those that failed (`_streak.ts`).
// 2. A call that keeps failing while later attempts succeed is itself at fault.
// 3. A timeout that is shorter than successes take says little about the server.
// 4. A pause is a failure only if an earlier pause has been waited out in vain.
// 5. A probe may fail by its own fault, so one call that is unlike it probes too.
//
// Judge a change to these rules by the generated traffic of
// tests/breaker_properties_test.ts, and not by one case.

import type { BreakerSettings } from "./_circuit.ts";
import type {
  AttemptFailure,
  AttemptRecord,
  CallKind,
  CallView,
} from "./_outcome.ts";
import { Streak } from "./_streak.ts";

type Success = { key: CallKind["key"]; label: CallKind["label"]; at: number };

/**
 * Whether an open breaker rejects `call` whatever its key and label. That is so for a
 * call with `waitForReady` that has failed twice. It waits to be a probe, so that it
 * does not use up its remaining attempts while the breaker finds out which keys and
 * labels are failing.
 */
export function mustWaitToProbe(call: CallView): boolean {
  return call.waitsForReady && call.failures >= 2;
}

/** Whether every outage is sure to reject both of these calls of one key, or neither. */
export function areBlamedAlike(a: CallView, b: CallView): boolean {
  return a.label === b.label && mustWaitToProbe(a) === mustWaitToProbe(b) &&
    !a.hasDeadline && !b.hasDeadline && a.timeLimit === b.timeLimit;
}

/** The time limit that a caller set and that caused `failure`, or else `Infinity`. */
function callersLimit(failure: AttemptFailure): number {
  return failure.kind === "caller timeout" ? failure.ms : Infinity;
}

function kindOf({ key, label }: CallView, timeLimit: number): CallKind {
  return { key, label, timeLimit };
}

/** Says which failures count against the server, and which calls an open breaker rejects. */
export class Blame {
  /** The failures and pauses since the last success. An open breaker always has a streak. */
  streak: Streak | undefined;
  readonly #settings: BreakerSettings;
  #lastSuccess: Success | undefined;
  /** The sequence number of the latest-started attempt that has succeeded. */
  #newestSuccess = 0;
  /**
   * How long the slowest success of about the last cooldown took. Before any success it is
   * `Infinity`, so that every caller's timeout counts as short, and every pause as recent.
   */
  #slowest = Infinity;
  #slowestAt = -Infinity;
  /** How many attempts had started when a probe last closed the circuit. */
  #attemptsBeforeRecovery = 0;
  /** The errors of the timeouts that have counted. */
  readonly #countedTimeouts = new WeakSet<object>();
  /** The latest probe of this outage. */
  #probe: AttemptRecord | undefined;
  /** What that probe was like, from its failure until a second probe is chosen. */
  #failedProbe: CallKind | undefined;
  /** The call that may probe without waiting for the cooldown, until it starts. */
  #secondProbe: CallView | undefined;

  constructor(settings: BreakerSettings) {
    this.#settings = settings;
  }

  // Rule 1: which calls are blamed. These are asked only while the breaker is open.

  blames(call: CallView): boolean {
    return mustWaitToProbe(call) || this.streak!.blames(call);
  }

  /** Whether it blames a call with `key` that is like the last to succeed, if one did lately. */
  blamesTypicalCall(now: number, key: string | undefined): boolean {
    const streak = this.streak!;
    if (key !== undefined && !streak.keys.blames(key)) return false;
    const success = this.#recentSuccess(now);
    if (!success) return true;
    return streak.blames({
      key: key ?? success.key,
      label: success.label,
      // The streak blames limits of up to twice its own, so this cancels that allowance. The
      // server looks down only if the failures had as much time as the slowest success took.
      timeLimit: 2 * this.#slowest,
    });
  }

  /**
   * An abort never opens the breaker. Once that is open, an abort counts against its key and label,
   * or callers that abort instead of timing out would go on loading a server that hangs.
   */
  addAbort(call: CallView): void {
    // A limit of 0 keeps an abort from widening the time limits that are blamed. It cannot narrow
    // them either, since the streak keeps its longest limits, and has all of those once it is open.
    this.streak!.add(kindOf(call, 0), true);
  }

  // Successes, which the other rules judge failures by.

  noteSuccess(record: AttemptRecord, now: number): void {
    const { key, label } = record.call;
    const took = now - record.startedAt;
    const isSlowestOld = now - this.#slowestAt >= this.#settings.cooldown;
    if (took >= this.#slowest || isSlowestOld) {
      this.#slowest = took;
      this.#slowestAt = now;
    }
    // One object is reused, since nearly every call comes here.
    const success = this.#lastSuccess ??= { key, label, at: now };
    success.key = key;
    success.label = label;
    success.at = now;
    this.#newestSuccess = Math.max(this.#newestSuccess, record.number);
  }

  /** Forgets the failures since the last success, and any probes. */
  endStreak(): void {
    if (!this.streak) return;
    this.streak = undefined;
    this.#probe = this.#failedProbe = this.#secondProbe = undefined;
  }

  #recentSuccess(now: number): Success | undefined {
    const success = this.#lastSuccess;
    const isRecent = success && now - success.at < this.#settings.cooldown;
    return isRecent ? success : undefined;
  }

  #ensureStreak(): Streak {
    return this.streak ??= new Streak(
      this.#settings.failures,
      !!this.#lastSuccess,
    );
  }

  // Rule 2: a call's own failures.

  /**
   * Notes a failure of `call`, and returns whether the fault is the call's own. It is if an
   * attempt that started after the call's first failure has succeeded.
   *
   * @param started How many attempts have started.
   */
  noteCallFailure(call: CallView, started: number): boolean {
    // It is the call's first failure since the last recovery. A call that has never failed has 0.
    const isFirst =
      call.attemptsBeforeFirstFailure <= this.#attemptsBeforeRecovery;
    if (isFirst) call.attemptsBeforeFirstFailure = started;
    call.failures++;
    return this.#newestSuccess > call.attemptsBeforeFirstFailure;
  }

  /**
   * A probe has succeeded, so each call's next failure is taken as its first. Otherwise one
   * stray success in an outage would excuse every call that had failed, for good.
   */
  onProbeSuccess(started: number): void {
    this.#attemptsBeforeRecovery = started;
  }

  // Rule 3: timeouts.

  /** Adds `failure` to the streak, unless it is an excused timeout. Returns whether it did. */
  tryAdd(
    call: CallView,
    failure: AttemptFailure,
    now: number,
    isOpen: boolean,
  ): boolean {
    const limit = callersLimit(failure);
    const isShort = limit < this.#slowest;
    if (isShort && this.#recentSuccess(now)) return false;
    if (failure.kind !== "error") {
      // One deadline can time out many attempts with the same error, and it counts once.
      if (this.#countedTimeouts.has(failure.error)) return false;
      this.#countedTimeouts.add(failure.error);
    }
    // A short timeout blames only the calls that have about as little time.
    this.#ensureStreak().add(kindOf(call, isShort ? limit : Infinity), isOpen);
    return true;
  }

  // Rule 4: pauses.

  /**
   * Notes a pause that lasts until `end`, and returns whether it is part of the streak's first
   * pause. It is not if its attempt started after that first pause had ended. That holds for any
   * key, since a server that only pauses its callers, and serves none, is down.
   */
  joinFirstPause(record: AttemptRecord, end: number): boolean {
    const streak = this.#ensureStreak();
    if (record.startedAt >= streak.pauseEnd) return false;
    streak.pauseEnd = Math.min(streak.pauseEnd, end);
    return true;
  }

  /** Whether an attempt that started at the end of the first pause may still succeed. */
  isPauseRecent(now: number): boolean {
    const maxWait = Math.max(this.#settings.cooldown, 2 * this.#slowest);
    return now - this.streak!.pauseEnd < maxWait;
  }

  // Rule 5: the second probe.

  /** If a caller's timeout opened the circuit, a call with far more time may probe at once. */
  onOpen(call: CallView, failure: AttemptFailure): void {
    const limit = callersLimit(failure);
    if (limit < Infinity) this.#failedProbe = kindOf(call, limit);
  }

  onProbe(record: AttemptRecord): void {
    this.#probe = record;
    this.#failedProbe = this.#secondProbe = undefined;
  }

  /** Remembers what the attempt that failed was like, if it was the probe. */
  noteIfProbe(record: AttemptRecord, failure: AttemptFailure): void {
    if (record !== this.#probe) return;
    this.#failedProbe = kindOf(record.call, callersLimit(failure));
  }

  /** Makes `call` the second probe, if it has not failed and is unlike the probe that has. */
  considerForSecondProbe(call: CallView): void {
    const failed = this.#failedProbe;
    if (!failed || call.failures > 0) return;
    if (!this.streak!.tellsApart(call, failed)) return;
    this.#failedProbe = undefined;
    this.#secondProbe = call;
  }

  isSecondProbe(call: CallView): boolean {
    return call === this.#secondProbe;
  }

  /** An attempt that is not the cooldown's probe has started. A second probe gets only one. */
  onOtherStart(call: CallView): void {
    if (call === this.#secondProbe) this.#secondProbe = undefined;
  }
}
