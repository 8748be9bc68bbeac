import { guard } from "../../core/error_handler.ts";
import { type Job, Lease, type Stop } from "../../task/engine/mod.ts";
import type { Verdict } from "../../task/retries/mod.ts";
import type { AttemptRecord } from "../breaker/mod.ts";
import { type CallPlan, type Cost, toCosts } from "../plans/mod.ts";
import type { Gate } from "../queues/mod.ts";
import type { Charge, Costs } from "../quotas/mod.ts";

/**
 * What an attempt has found out about the server.
 *
 * - `answered`: it gave a value, a first chunk, or an error that is the call's own.
 * - `failed`: it gave a retriable error, or no answer in time.
 * - `paused`: it asked for a pause.
 * - `paused again`: the same, although an earlier pause had been waited out in vain.
 */
type Finding = "answered" | "failed" | "paused" | "paused again";

/** An attempt's turn: the permits that it holds, and what it tells the gate. */
export class Turn {
  finding: Finding | undefined;
  readonly #job: Job;
  readonly #gate: Gate;
  readonly #plan: CallPlan;
  readonly #charge: Charge;
  readonly #record: AttemptRecord;
  #costs: Costs;
  /** What `setCost` threw, if it was given a bad value. */
  #costError: unknown;
  /** Keeps the slot until a failure is judged, so that the next does not walk into a ban. */
  #verdictLease: Lease | undefined;
  /** Counts a time limit, which is put off until `isFailure` has been asked. */
  #countLimit: (() => void) | undefined;

  constructor(
    job: Job,
    gate: Gate,
    plan: CallPlan,
    charge: Charge,
    record: AttemptRecord,
  ) {
    this.#job = job;
    this.#gate = gate;
    this.#plan = plan;
    this.#charge = charge;
    this.#record = record;
    this.#costs = plan.costs;
  }

  // Its permits.

  setCost(cost: Cost): void {
    try {
      const { plan } = this.#gate;
      this.#costs = toCosts(plan, cost, this.#costs, "setCost's cost");
    } catch (error) {
      throw this.#costError = error;
    }
    this.#charge.replace(this.#costs);
  }

  /** The request has been paid for already, and a retry would only pay again. */
  isCostError(error: unknown): boolean {
    return error !== undefined && error === this.#costError;
  }

  /** The attempt was stopped before it could start. */
  giveBack(): void {
    this.#charge.replace(this.#costs.map(() => 0));
  }

  // What it finds out.

  onAnswer(): void {
    if (this.finding === "answered") return;
    this.finding = "answered";
    this.#gate.onAnswer(this.#record);
  }

  onStop(stop: Stop): void {
    const job = this.#job;
    if (stop.isTimeLimit) this.#onTimeLimit(stop.error as object);
    else if (!job.isStoppedByParent) {
      this.#verdictLease = Lease.share(job.lease);
    } else if (!this.finding) this.#gate.breaker.onAbort(this.#record);
  }

  #onTimeLimit(error: object): void {
    const job = this.#job;
    const { attemptTimeout } = this.#plan.policy;
    const { plan, dispatcher } = this.#gate;
    const isAttemptTimeout = !job.isStoppedByParent;
    // Once a stream flows, only a stall says anything about the server.
    if (this.finding === "answered" && !isAttemptTimeout) return;
    const cutAfter = !isAttemptTimeout
      ? dispatcher.clock.now() - this.#record.startedAt
      : attemptTimeout < plan.policy.attemptTimeout
      ? attemptTimeout
      : Infinity;
    const count = () => this.#gate.onFailure(this.#record, error, cutAfter);
    this.finding = "failed";
    if (isAttemptTimeout && plan.isFailure) this.#countLimit = count;
    else count();
  }

  onVerdict(verdict: Verdict | undefined): void {
    if (verdict) this.#judge(verdict);
    const [countLimit, lease] = [this.#countLimit, this.#verdictLease];
    this.#countLimit = this.#verdictLease = undefined;
    if (this.finding !== "answered") countLimit?.();
    Lease.release(lease);
  }

  #judge({ isRetriable, askedDelay }: Verdict): void {
    const { kind, error } = this.#job.stopping!.stop;
    const gate = this.#gate;
    if (askedDelay !== undefined && askedDelay !== Infinity) {
      const needsBackoff = gate.onPause(this.#record, error, askedDelay);
      this.finding = needsBackoff ? "paused again" : "paused";
    } else if (!isRetriable) {
      if (kind === "failure") this.onAnswer();
    } else if (askedDelay === undefined && !this.#isFailure(error)) {
      this.onAnswer();
    } else if (kind === "failure") {
      this.finding = "failed";
      gate.onFailure(this.#record, error);
    }
  }

  #isFailure(error: unknown): boolean {
    const { isFailure } = this.#gate.plan;
    let answer: unknown = true;
    if (isFailure) guard(() => answer = isFailure(error));
    return !!answer;
  }
}
