import { onAbort } from "../../core/_signal.ts";
import { originOf } from "../../core/_signal_origin.ts";
import {
  CallPromise,
  type Job,
  type JobView,
  type Settings,
  Stop,
} from "../../task/engine/mod.ts";
import {
  type Policy,
  type Recipient,
  type RetriableCall,
  RetryLoop,
  type Verdict,
} from "../../task/retries/mod.ts";
import { type AttemptOwner, UpstreamAttempt } from "./_attempt.ts";
import type { CallPlan } from "../plans/mod.ts";
import { drainedError, type Gate, LONGEST_PAUSE } from "../queues/mod.ts";
import { ResponseError } from "../response_error.ts";
import { cancelBody, isClientError, retryAfterOf } from "./_responses.ts";
import { waitOutSharedPause } from "./_wait_out_shared_pause.ts";
import type { UpstreamContext } from "../upstream_options.ts";

/** The user's function for one attempt. */
export type AttemptTask = (context: UpstreamContext<string>) => unknown;

/** One call of `run`. The retry loop makes its attempts, and asks it what to allow. */
export class UpstreamCall<T> implements RetriableCall<T>, AttemptOwner<T> {
  readonly gate: Gate;
  readonly plan: CallPlan;
  readonly task: AttemptTask;
  readonly result: CallPromise<T> = new CallPromise();
  failures = 0;
  attemptsBeforeFirstFailure = 0;
  /** It is set when the first attempt is made. */
  job: Job | undefined;
  /** The latest attempt, except during the delay before a retry. */
  #attempt: UpstreamAttempt<T> | undefined;
  /** The latest attempt that has started. */
  #started: UpstreamAttempt<T> | undefined;
  #lastFailure: ErrorOptions | undefined;
  #stopListening: (() => void) | undefined;

  constructor(gate: Gate, plan: CallPlan, task: AttemptTask) {
    this.gate = gate;
    this.plan = plan;
    this.task = task;
  }

  get kind(): string {
    return "upstream";
  }

  /** What owns the slots, which the task engine calls a pool. */
  get pool(): Gate {
    return this.gate;
  }

  get name(): string {
    return this.label ?? this.gate.plan.name;
  }

  get label(): string | undefined {
    return this.plan.settings.label;
  }

  get key(): string | undefined {
    return this.plan.key;
  }

  get settings(): Settings {
    return this.plan.settings;
  }

  get policy(): Policy {
    return this.plan.policy;
  }

  get waitsForReady(): boolean {
    return this.plan.waitsForReady;
  }

  get hasDeadline(): boolean {
    return !!this.job!.deadline;
  }

  get timeLimit(): number {
    const left = this.job!.deadline?.timeLeft() ?? Infinity;
    return Math.min(left, this.policy.attemptTimeout);
  }

  /** Starts the call. */
  run(): void {
    this.gate.onCall();
    new RetryLoop(this, this, originOf(this.settings.signal)).start();
  }

  start(job: Job, number: number, recipient: Recipient<T>): UpstreamAttempt<T> {
    const { drain } = this.plan;
    this.job = job;
    if (drain && number === 1 && !this.refuseIfDrained()) {
      this.#stopListening = onAbort(drain, () => this.refuseIfDrained());
    }
    // If the call has just been refused, this attempt inherits the stop, and that ends the call.
    return (this.#attempt = new UpstreamAttempt(this, job, number, recipient))
      .start();
  }

  runTask(attempt: UpstreamAttempt<T>): boolean {
    const { job } = attempt;
    if (!this.begin(attempt, this.policy.attemptTimeout)) return false;
    job.run(this.task, attempt.newContext(job));
    return true;
  }

  /** Begins `attempt`, and gives whether the user's function may be called. */
  protected begin(attempt: UpstreamAttempt<T>, timeout: number): boolean {
    if (!attempt.begin(timeout)) return false;
    // The last failed response was kept until now, since the caller gets it if the retry is refused.
    this.#dropResponse();
    this.#started = attempt;
    return true;
  }

  /** Frees the response, if any, with which the latest attempt has failed. */
  #dropResponse(): void {
    const error = this.#started?.job.stopping?.stop.error;
    if (error instanceof ResponseError) cancelBody(error.response);
  }

  retryAfterOf(error: unknown): string | null {
    return retryAfterOf(error);
  }

  isFinal(error: unknown): boolean {
    return isClientError(error);
  }

  tryCommitToRetry({ askedDelay }: Verdict): boolean {
    const attempt = this.#attempt!;
    if (askedDelay === undefined && !this.plan.mayRepeat) return false;
    if (!this.waitsForReady) {
      if ((askedDelay ?? 0) > LONGEST_PAUSE) return false;
      if (!this.gate.allowsRetry(this, !attempt.retryNeedsBudget)) return false;
    }
    // This comes first, or `refuseIfDrained` would take the failed attempt for a running one.
    this.#attempt = undefined;
    this.#lastFailure = { cause: attempt.job.stopping!.stop.error };
    return !this.refuseIfDrained();
  }

  waitAsAsked(delay: number): ReturnType<typeof waitOutSharedPause> {
    return waitOutSharedPause(this.gate, this.key, delay, this.settings.clock);
  }

  /** Refuses the call if it is drained and has no attempt running. Gives whether it did. */
  refuseIfDrained(): boolean {
    if (!this.plan.drain?.aborted || this.#attempt?.hasStarted) return false;
    const error = drainedError(this.gate.plan, this.#lastFailure);
    this.job!.stop(new Stop("refusal", error));
    return true;
  }

  /** Settles the call. If it ends with a failed response, it fulfils with that, as `fetch` does. */
  give(job: JobView, value: T): void {
    this.#stopListening?.();
    if (!job.stopping) return this.result.give(job, value);
    const last = this.#started;
    const hasLastAttemptsError = job.stopping.stop === last?.job.stopping?.stop;
    if (!hasLastAttemptsError) this.#dropResponse();
    else if (last.failedResponse) {
      return this.result.fulfil(last.failedResponse);
    }
    this.result.give(job, value);
  }
}
