import { guard } from "../../core/error_handler.ts";
import { type Job, Lease, type Stop } from "../../task/engine/mod.ts";
import type { Verdict } from "../../task/retries/mod.ts";
import type { AttemptFailure, AttemptRecord, Outcome } from "../breaker/mod.ts";
import { type CallPlan, type Cost, toCosts } from "../plans/mod.ts";
import type { Gate } from "../queues/mod.ts";
import type { Charge, Costs } from "../quotas/mod.ts";

// These are made once, so that a call that succeeds allocates no outcome.
const SUCCESS: Outcome = { kind: "success" };
const ABORT: Outcome = { kind: "abort" };

/**
 * An attempt's turn, which is its permission to run once it has left the queue. The
 * turn holds the attempt's quota permits, and reports the attempt's outcome to the
 * gate.
 */
export class Turn {
  /** The latest thing that the attempt has found out about the server. */
  #finding: "success" | "failure" | "pause" | undefined;
  readonly #job: Job;
  readonly #gate: Gate;
  readonly #plan: CallPlan;
  readonly #charge: Charge;
  readonly #record: AttemptRecord;
  #costs: Costs;
  /** What `setCost` threw, if it was given a bad value. */
  #costError: unknown;
  /** Keeps the slot until a failure is judged, so that no attempt starts before a pause does. */
  #verdictLease: Lease | undefined;
  /** A timeout that is reported only once `isFailure` has been asked about it. */
  #pendingTimeout: AttemptFailure | undefined;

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

  /** Whether `setCost` threw `error`. That is never retried, since the request has been paid for. */
  isCostError(error: unknown): boolean {
    return error !== undefined && error === this.#costError;
  }

  /** Returns all the permits, since the attempt was stopped before it could start. */
  giveBack(): void {
    this.#charge.replace(this.#costs.map(() => 0));
  }

  // Its outcome.

  /** Whether the attempt has failed in a way that may be the server's fault. */
  get hasFailed(): boolean {
    return this.#finding === "failure";
  }

  /**
   * Whether a retry must wait for the backoff if that is longer than the delay that
   * the server asked for.
   */
  get needsBackoff(): boolean {
    return this.#finding === "pause" && this.#record.needsBackoff;
  }

  onSuccess(): void {
    if (this.#finding === "success") return;
    this.#finding = "success";
    this.#report(SUCCESS);
  }

  /**
   * The attempt's own failure keeps the slot until its verdict, which may begin a pause. A
   * timeout does not, since the server has sent nothing that could ask for one. Any other
   * stop from above is an abort, unless the attempt has found something out.
   */
  onStop(stop: Stop): void {
    const job = this.#job;
    if (stop.isTimeLimit) this.#onTimeLimit(stop.error as object);
    else if (!job.isStoppedByParent) {
      this.#verdictLease = Lease.share(job.lease);
    } else if (!this.#finding) this.#report(ABORT);
  }

  #onTimeLimit(error: object): void {
    if (this.#job.isStoppedByParent) this.#onDeadline(error);
    else this.#onAttemptTimeout(error);
  }

  /** The deadline of the whole call has passed. */
  #onDeadline(error: object): void {
    // Once a stream flows, only a stall between chunks says anything about the server.
    if (this.#finding === "success") return;
    const ms = this.#gate.dispatcher.clock.now() - this.#record.startedAt;
    this.#finding = "failure";
    this.#report({ kind: "caller timeout", error, ms });
  }

  #onAttemptTimeout(error: object): void {
    const { policy, isFailure } = this.#gate.plan;
    const ms = this.#plan.policy.attemptTimeout;
    const timeout: AttemptFailure = ms < policy.attemptTimeout
      ? { kind: "caller timeout", error, ms }
      : { kind: "timeout", error };
    this.#finding = "failure";
    if (isFailure) this.#pendingTimeout = timeout;
    else this.#report(timeout);
  }

  /** The retry loop has judged the attempt's error. There is no verdict if it had no need to, or if a hook threw. */
  onVerdict(verdict: Verdict | undefined): void {
    if (verdict) this.#judge(verdict);
    const timeout = this.#pendingTimeout;
    const lease = this.#verdictLease;
    this.#pendingTimeout = this.#verdictLease = undefined;
    if (timeout && this.#finding !== "success") this.#report(timeout);
    Lease.release(lease);
  }

  /**
   * A finite delay from the server is a pause. An error that is not retriable, or that
   * `isFailure` excuses, shows that the server works. Any other error is a failure, as is
   * an endless delay. A timeout has been reported already, or is pending.
   */
  #judge({ isRetriable, askedDelay }: Verdict): void {
    const { kind, error } = this.#job.stopping!.stop;
    if (askedDelay !== undefined && askedDelay !== Infinity) {
      // A timeout is an outcome already, and one attempt must not count twice.
      if (this.hasFailed) this.#gate.pause(this.#plan.key, askedDelay, error);
      else this.#report({ kind: "pause", error, ms: askedDelay });
      this.#finding = "pause";
    } else if (!isRetriable) {
      if (kind === "failure") this.onSuccess();
    } else if (askedDelay === undefined && !this.#isFailure(error)) {
      this.onSuccess();
    } else if (kind === "failure") {
      this.#finding = "failure";
      this.#report({ kind: "error", error });
    }
  }

  /** Asks the user's `isFailure`. If there is none, or it throws, the error is a failure. */
  #isFailure(error: unknown): boolean {
    const { isFailure } = this.#gate.plan;
    let result: unknown = true;
    if (isFailure) guard(() => result = isFailure(error));
    return !!result;
  }

  #report(outcome: Outcome): void {
    this.#gate.onOutcome(this.#record, outcome);
  }
}
