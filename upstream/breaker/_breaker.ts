// Joins the state machine in `_circuit.ts` to the policy in `_blame.ts`. The circuit says
// whether the breaker is open. The blame says which failures count, and which calls an
// open breaker rejects. A rejected call may start only as a probe. If it cannot be one now, it
// fails at once, or waits in its queue if it has `waitForReady`.

import { Blame } from "./_blame.ts";
import { type BreakerSettings, Circuit } from "./_circuit.ts";
import type {
  AttemptFailure,
  AttemptRecord,
  CallView,
  PauseRequest,
} from "./_outcome.ts";
import type { Streak } from "./_streak.ts";

/** Is told how each attempt ends, and says which calls may start one. */
export class Breaker {
  /** The error of the latest failure that counted. */
  lastError: unknown;
  readonly #circuit: Circuit;
  readonly #blame: Blame;
  readonly #isOff: boolean;

  constructor(settings: BreakerSettings) {
    this.#circuit = new Circuit(settings);
    this.#blame = new Blame(settings);
    this.#isOff = settings.failures === Infinity;
  }

  /** Whether the circuit is open or half-open. */
  get isOpen(): boolean {
    return this.#circuit.isOpen;
  }

  /** While it is open, the streak of failures that says which calls it rejects. */
  get outage(): Streak | undefined {
    return this.isOpen ? this.#blame.streak : undefined;
  }

  /** How long the calls that it rejects must wait. Zero or less means not at all. */
  untilProbe(now: number): number {
    return this.#circuit.untilProbe(now);
  }

  /** Whether `call` can start an attempt only as a probe. */
  rejects(call: CallView): boolean {
    return this.isOpen && this.#blame.blames(call);
  }

  /** Whether users are told that the upstream, or this key of it, is `"down"`. */
  looksDown(now: number, key?: string): boolean {
    return this.isOpen && this.#blame.blamesTypicalCall(now, key);
  }

  /** How long `call` must wait to start an attempt. Zero or less means not at all. */
  waitFor(call: CallView, now: number): number {
    if (this.#blame.isSecondProbe(call)) return 0;
    return this.rejects(call) ? this.untilProbe(now) : 0;
  }

  /** Offers a call that the breaker rejects as the second probe. It could otherwise start now, or has `waitForReady`. */
  offerAsSecondProbe(call: CallView): void {
    this.#blame.considerForSecondProbe(call);
  }

  /** An attempt of `call` starts. Its outcome must be reported with the record that this returns. */
  start(call: CallView, now: number): AttemptRecord {
    const circuit = this.#circuit;
    const number = circuit.nextAttempt();
    const record = { call, startedAt: now, number, needsBackoff: false };
    if (!circuit.isOpen) return record;
    if (circuit.stateAt(now) === "half-open" && this.#blame.blames(call)) {
      circuit.onProbe(now);
      this.#blame.onProbe(record);
    } else this.#blame.onOtherStart(call);
    return record;
  }

  onSuccess(record: AttemptRecord, now: number): void {
    const circuit = this.#circuit;
    const blame = this.#blame;
    const wasOpen = circuit.isOpen;
    blame.noteSuccess(record, now);
    // An attempt that started before the failures were known does not show a recovery.
    if (wasOpen && circuit.isStale(record.number)) return;
    // Any success closes the circuit, but only a probe's resets rule 2. Another, such as a healthy
    // key's, is the evidence that the failing calls are themselves at fault, and that must stand.
    if (this.rejects(record.call)) blame.onProbeSuccess(circuit.started);
    circuit.onSuccess();
    blame.endStreak();
    // Closing the circuit has made every attempt so far stale, this one included. A stream
    // may still fail after its first chunk, so it gets a new number to let that count.
    if (wasOpen) record.number = circuit.nextAttempt();
  }

  onFailure(record: AttemptRecord, failure: AttemptFailure, now: number): void {
    const hasCounted = this.#count(record, failure, now);
    if (hasCounted && this.#circuit.tryOpen(now)) {
      this.#blame.onOpen(record.call, failure);
    }
  }

  /**
   * A pause counts as a failure only if an earlier pause has been waited out in vain.
   *
   * @param othersRun Whether any other attempt is running.
   */
  onPause(
    record: AttemptRecord,
    { error, ms }: PauseRequest,
    now: number,
    othersRun: boolean,
  ): void {
    const blame = this.#blame;
    const { call } = record;
    if (blame.joinFirstPause(record, now + ms)) {
      const isCallsOwn = blame.noteCallFailure(call, this.#circuit.started);
      // If a later attempt has succeeded, the server works and its delay can be trusted. If not,
      // a call that has failed before may be in an outage, where short delays would use up its attempts.
      record.needsBackoff = !isCallsOwn && call.failures > 1;
      return;
    }
    record.needsBackoff = true;
    const failure: AttemptFailure = { kind: "error", error };
    // A server that only throttles will still complete the attempts that it has accepted.
    // While those may yet succeed, the failure counts but does not open the circuit. A delay of 0
    // slows nobody down, so it is no sign of throttling.
    const mayBeThrottling = ms > 0 && othersRun && blame.isPauseRecent(now);
    if (mayBeThrottling) this.#count(record, failure, now);
    else this.onFailure(record, failure, now);
  }

  onAbort({ call }: AttemptRecord): void {
    if (this.isOpen) this.#blame.addAbort(call);
  }

  /** Counts `failure` against the server, unless it is excused. Returns whether it counted. */
  #count(record: AttemptRecord, failure: AttemptFailure, now: number): boolean {
    const circuit = this.#circuit;
    const blame = this.#blame;
    blame.noteIfProbe(record, failure);
    const isCallsOwn = blame.noteCallFailure(record.call, circuit.started);
    if (isCallsOwn || this.#isOff) return false;
    // The circuit has closed since this attempt started, so its outage is over.
    if (!circuit.isOpen && circuit.isStale(record.number)) return false;
    if (!blame.tryAdd(record.call, failure, now, circuit.isOpen)) return false;
    circuit.onFailure();
    this.lastError = failure.error;
    return true;
  }
}
