// The engine under every call in this folder. A job is one task, together with
// the jobs that it owns. Six rules hold, and the methods below name them:
//
//   ownership    A job that is given another's signal belongs to that one.
//   stop         Stopping a job stops all that it owns, with the same reason.
//   wait         A job ends once its task and all that it owns have ended.
//   grace        Once it is stopped, that wait is bounded.
//   first error  The first failure or reason stands. Later errors are reported.
//   deadline     A limit stops a job, and `timeLeft` sees it from inside.

import { NativePromise } from "../core/_host.ts";
import { cancellationError, timeoutError } from "../core/_make_error.ts";
import { nest } from "../core/_nest.ts";
import { isObeying } from "../core/_obeying.ts";
import { joinNames, nameOf } from "../core/_show.ts";
import { SignalSource, type Ward } from "../core/_signal_source.ts";
import { startLimit, startTimer, type Timer } from "../core/_timer.ts";
import { guard, report } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { cancelThenable, thenOf } from "../future/engine/mod.ts";
import { type Link, LinkedList } from "./_linked_list.ts";
import { type Excuse, Stop } from "./_stop.ts";

/** A job's name, or a function whose name is read only if a message needs it. */
export type Label = string | { readonly name: string };

/** How a job keeps time. The parts of a call, such as forks, share the call's. */
export interface Timing {
  readonly clock: ScheduledExecutor;
  readonly grace: number;
}

/** How many tasks a message names. */
const MAX_NAMED = 10;

/** Lists `jobs` for a message. */
export function listJobs(jobs: Iterable<Job>): string {
  return joinNames([...new Set(Array.from(jobs, String))], MAX_NAMED);
}

/** A task and the work that it owns. A subclass gives the outcome to someone. */
export class Job extends SignalSource implements Ward {
  readonly timing: Timing;
  /** The error of a limit that has passed. It is ours, so it may be traced. */
  timeout: Error | undefined;
  readonly #label: Label;
  #owner: Job | undefined;
  /** Its place among its owner's children, for as long as the owner waits. */
  #place: Link<Job> | undefined;
  #children: LinkedList<Job> | undefined;
  /** The task is yet to start or running; or it is over, and then the wait too. */
  #phase: "new" | "running" | "waiting" | "ended" = "new";
  /** The thenable that the running task returned. */
  #result: PromiseLike<unknown> | undefined;
  #stop: Stop | undefined;
  #stoppedByOwner = false;
  #graceTimer: Timer | undefined;
  /** Whether the error handler has been told that it was left behind. */
  #reported = false;
  /** Its task and each child, until that has really ended. */
  #unfinished = 1;
  /** Whether `onEnd` is over. */
  #answered = false;

  constructor(label: Label, timing: Timing, outer: SignalSource | undefined) {
    super(outer);
    this.timing = timing;
    this.#label = label;
    // Ownership.
    if (outer instanceof Job && outer.#phase !== "ended") {
      this.#owner = outer;
      this.#place = (outer.#children ??= new LinkedList()).push(this);
      outer.#unfinished++;
    }
  }

  /** The order to stop that has reached it, if any. */
  get stopped(): Stop | undefined {
    return this.#stop;
  }

  get isStoppedByOwner(): boolean {
    return this.#stoppedByOwner;
  }

  /** The outermost job that owns it, or itself. */
  protected get root(): Job {
    // deno-lint-ignore no-this-alias
    let job: Job = this;
    while (job.#owner) job = job.#owner;
    return job;
  }

  /** Whether it no longer waits for any task. */
  get hasEnded(): boolean {
    return this.#phase === "ended";
  }

  /** Whether some task of its runs on, though it may have been left behind. */
  get hasWork(): boolean {
    return this.#unfinished > 0;
  }

  override toString(): string {
    return typeof this.#label === "string" ? this.#label : nameOf(this.#label);
  }

  // What a subclass adds.

  /** Its task gave `value`, perhaps too late. */
  protected onValue(_value: unknown): void {}

  /** It has been stopped, or has failed. */
  protected onStop(_stop: Stop): void {}

  /** The wait is over. An override must end by calling this. */
  protected onEnd(): void {
    this.#place?.remove();
    this.#place = undefined;
    this.#answered = true;
    const owner = this.#owner;
    Job.#leaveIfGone(this);
    if (owner && owner.#children!.size === 0) nest(Job.#endIfIdle, owner);
  }

  /** All its work has really ended, which may be long after its grace. */
  protected onGone(): void {}

  // The task.

  /** Notes that the task starts. If it must not, this gives `false`. */
  begin(): boolean {
    this.heedOwner();
    if (this.#stop) return false;
    this.#phase = "running";
    return true;
  }

  /** Calls the task that has begun, and follows it to its end. */
  run<A, B>(task: (a: A, b: B) => unknown, a: A, b?: B): void {
    let result: unknown;
    try {
      // A task of one parameter is not given a second, empty one.
      result = b === undefined ? (task as (a: A) => unknown)(a) : task(a, b);
      if (thenOf(result)) return this.#follow(result as PromiseLike<unknown>);
    } catch (error) {
      return this.taskThrew(error);
    }
    this.taskReturned(result);
  }

  #follow(result: PromiseLike<unknown>): void {
    NativePromise.resolve(result).then(
      (value) => this.taskReturned(value),
      (error) => this.taskThrew(error),
    );
    this.#result = result;
    if (this.#stop) this.cancelResult(true, this.#stop.reason);
  }

  /** Cancels what the task returned, if that is a future. */
  protected cancelResult(interrupt: boolean, reason: unknown): void {
    if (this.#result) cancelThenable(this.#result as object, interrupt, reason);
  }

  taskReturned(value: unknown): void {
    this.onValue(value);
    this.taskEnded();
  }

  taskThrew(error: unknown, isTaken = true): void {
    this.#result = undefined;
    if (!isTaken && !this.#stop) report(error);
    this.fail(error);
    this.taskEnded();
  }

  taskEnded(): void {
    this.#result = undefined;
    if (this.#phase !== "ended") this.#phase = "waiting";
    this.#unfinished--;
    if (this.#answered) Job.#leaveIfGone(this);
    else Job.#endIfIdle(this);
  }

  override adopt(name: string): Ward | undefined {
    if (this.hasEnded) return undefined;
    const ward = new Job(name, this.timing, this);
    ward.#phase = "running";
    ward.heedOwner();
    return ward;
  }

  // First error.

  /** Stops it, with `error` as its outcome unless it has been stopped before. */
  fail(error: unknown, isExcused: Excuse = isObeying): void {
    if (this.#stop) this.#stop.reportLater(error, isExcused);
    else this.#halt(new Stop(cancellationError(error), error), false);
  }

  // Stop.

  /** Stops it for `reason`, unless it has been stopped before or has ended. */
  override abort(given?: unknown): void {
    if (this.#stop || this.hasEnded) return;
    const reason = given === undefined ? cancellationError() : given;
    this.#halt(new Stop(reason, reason), false);
  }

  /** Stops it if it joined an owner that had been stopped already. */
  protected heedOwner(): void {
    const stop = this.#owner?.stopped;
    if (stop && !this.#stop) this.#halt(stop, true);
  }

  #halt(stop: Stop, byOwner: boolean): void {
    // All are marked before any is told, so that none can start in between.
    const jobs: Job[] = [this];
    for (const job of jobs) {
      job.#stop = stop;
      job.#stoppedByOwner = byOwner || job !== this;
      for (const child of job.#children ?? []) {
        if (!child.#stop && !child.hasEnded) jobs.push(child);
      }
    }
    for (const job of jobs) job.#tell(stop);
    // Innermost first, so that an owner's grace does not end before its work's.
    for (const job of jobs.reverse()) job.#startGrace();
  }

  #tell(stop: Stop): void {
    this.setLimit(undefined);
    super.abort(stop.reason);
    this.cancelResult(true, stop.reason);
    this.onStop(stop);
    if (this.#phase === "new") this.taskEnded();
  }

  // Deadline.

  /** Replaces its limit. `subject` says what a timeout was waiting for. */
  limit(ms: number, subject: (job: this) => string = String): void {
    if (ms === Infinity) return this.setLimit(undefined);
    const timeOut = () => this.expire(ms, subject(this));
    try {
      this.setLimit(startLimit(this.timing.clock, timeOut, ms, this));
    } catch (error) {
      this.abort(error);
    }
  }

  /** Stops it, since a limit of `ms` has passed. */
  expire(ms: number, subject: string): void {
    this.abort(this.timeout = timeoutError(ms, subject));
  }

  // Grace.

  #startGrace(): void {
    // A part of a call that was stopped with it is covered by the call's grace.
    const isCovered = this.#stoppedByOwner &&
      this.timing === this.#owner?.timing;
    if (this.hasEnded || isCovered) return;
    const { clock, grace } = this.timing;
    const endGrace = () => this.#leaveBehind();
    guard(() => this.#graceTimer = startTimer(clock, endGrace, grace, this));
  }

  #leaveBehind(): void {
    const jobs: Job[] = [this];
    for (const job of jobs) {
      for (const child of job.#children ?? []) jobs.push(child);
    }
    const left = jobs.filter((job) =>
      job.#phase !== "waiting" && !job.#reported
    );
    for (const job of left) job.#reported = true;
    if (left.length > 0) {
      const subject = `${listJobs(left.reverse())} to stop; left behind`;
      report(timeoutError(this.timing.grace, subject));
    }
    this.#end();
  }

  // Wait.

  static #endIfIdle(job: Job): void {
    if (job.#phase === "waiting" && !job.#children?.size) job.#end();
  }

  #end(): void {
    if (this.hasEnded) return;
    this.#phase = "ended";
    this.#graceTimer?.cancel();
    this.#graceTimer = undefined;
    this.release();
    this.onEnd();
  }

  static #leaveIfGone(job: Job | undefined): void {
    while (job && job.#answered && job.#unfinished === 0) {
      const owner: Job | undefined = job.#owner;
      job.#owner = undefined;
      job.onGone();
      if (owner) owner.#unfinished--;
      job = owner;
    }
  }
}
