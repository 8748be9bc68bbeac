// A job is one task together with its children, which are the jobs that it owns.
// Every call, fork, item, attempt and service with hooks has one, though some calls
// make theirs only when they need it. Six rules hold, and the class has a section for each:
//
//   1. Ownership    A job that is given another job's signal is its child.
//   2. Stop         Stopping a job stops all its children, with the same reason.
//   3. First error  The first failure or reason stands. Later errors are reported.
//   4. Deadline     A time limit stops a job, and nothing starts once it has passed.
//   5. Wait         A job ends once its task and all its children have ended.
//   6. Grace        Once a job is stopped, that wait is bounded.
//
// `_types.ts` lists the states and their transitions, and the events that a job
// tells its listener of.

import { isCausedByAbort } from "../../core/_abort_errors.ts";
import { settlingOnCancel } from "../../core/_cancellable.ts";
import { Deadline } from "../../core/_deadline.ts";
import { NativePromise } from "../../core/_host.ts";
import { type Link, LinkedList } from "../../core/_linked_list.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { abortReason, onAbort, waitersOn } from "../../core/_signal.ts";
import {
  type AdoptedCall,
  forgetOrigin,
  setOrigin,
  type SignalOrigin,
} from "../../core/_signal_origin.ts";
import { trampoline } from "../../core/_trampoline.ts";
import { guard, report } from "../../core/error_handler.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { cancelThenable, ownFuture, thenOf } from "../../future/engine/mod.ts";
import { describeWork, nameJob } from "./_describe.ts";
import { startGrace } from "./_grace.ts";
import { Lease, type SlotHolder } from "./_lease.ts";
import { Stop, StopState } from "./_stop.ts";
import { type JobTrace, tracer } from "./_tracer.ts";
import type { JobListener, JobState, JobView, Timing } from "./_types.ts";

const NO_VALUE = Symbol("no value");

/** The outermost job of a tree, with the caller's own signal that stops it. */
interface Root {
  readonly job: Job;
  readonly signal: AbortSignal;
  readonly stopListening: () => void;
}

/** A task and its children. Code outside reads its fields, and never sets them. */
export class Job<T = unknown> implements JobView, AdoptedCall {
  readonly listener: JobListener<T>;
  timing: Timing;
  state: JobState = "new";
  parent: Job | undefined;
  children: LinkedList<Job> | undefined;
  /** This is set once the job has been stopped, or has failed. */
  stopping: StopState | undefined;
  /** Its own time limit, or else the nearest one around it. */
  deadline: Deadline | undefined;
  /** The slot that its task keeps taken. */
  lease: Lease | undefined;
  /** The slots that stay taken until it has ended, clean-ups included. */
  #leaseUntilEnd: Lease | undefined;
  #ownDeadline: Deadline | undefined;
  #linkInParent: Link<Job> | undefined;
  #root: Root | undefined;
  #controller: AbortController | undefined;
  /** What the running task returned, if that can be cancelled. */
  #future: object | undefined;
  #value: T | typeof NO_VALUE = NO_VALUE;
  readonly #trace: JobTrace | undefined;

  /**
   * @param outer The origin of the signal that the call was given, such as another job.
   * @param pool The limiter of which it needs a slot, if any.
   */
  constructor(
    listener: JobListener<T>,
    timing: Timing,
    outer: SignalOrigin | undefined,
    pool?: object,
  ) {
    this.listener = listener;
    this.timing = timing;
    this.deadline = outer?.deadline;
    const parent = outer instanceof Job && outer.isOpen ? outer : undefined;
    if (parent) {
      this.#join(parent);
      this.#root = parent.#root;
      this.lease = Lease.share(parent.lease, pool);
    }
    if (tracer && !listener.predatesWatch) {
      this.#trace = tracer.trace(this, parent && parent.#trace, !!pool);
    }
  }

  get isOpen(): boolean {
    return this.state !== "closing" && this.state !== "ended";
  }

  get isStoppedByParent(): boolean {
    return this.stopping?.isFromParent === true;
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const { signal } = this.#controller = new AbortController();
    if (this.isOpen) setOrigin(signal, this);
    if (this.stopping) this.#controller.abort(this.stopping.stop.reason);
    return signal;
  }

  *futures(): Generator<object> {
    if (this.#future) yield this.#future;
    if (this.#controller) yield* waitersOn(this.#controller.signal);
  }

  toString(): string {
    return nameJob(this);
  }

  // The task.

  /**
   * Starts to listen to the call's signal, and applies a `timeout` of 0. Returns
   * `false` if either has stopped the job, which must then not even queue.
   */
  admit(signal: AbortSignal | undefined, timeout: number): boolean {
    // A parent stops its children itself, so they need no listener.
    if (this.parent) this.#inheritStop();
    else if (signal) this.#listenTo(signal);
    if (timeout === 0) this.expire(0);
    return !this.stopping;
  }

  /** Starts its `timeout`, and returns whether the task may start. */
  begin(timeout = Infinity): boolean {
    // The signal may have aborted, or the deadline passed, without its listener or its
    // timer having run yet. The task must not start in that gap.
    const root = this.#root;
    if (root?.signal.aborted) root.job.abort(abortReason(root.signal));
    this.deadline?.expireIfPassed();
    this.#inheritStop();
    if (timeout !== Infinity) {
      this.startTimeout(timeout, this.#ownDeadline = this.addDeadline());
    }
    if (this.stopping) return false;
    this.state = "running";
    this.#trace?.onBegin();
    return true;
  }

  /** Calls the task, which has begun, and follows it to its end. */
  run<A, B>(task: (a: A, b: B) => unknown, a: A, b?: B): void {
    let result: unknown;
    try {
      // Only a map's function has two arguments. Other tasks must not see a second.
      result = b === undefined ? (task as (a: A) => unknown)(a) : task(a, b);
      if (thenOf(result)) return this.#follow(result as PromiseLike<unknown>);
    } catch (error) {
      return this.taskThrew(error);
    }
    this.taskReturned(result as T);
  }

  #follow(result: PromiseLike<unknown>): void {
    if ((result as { cancel?: unknown }).cancel) {
      if (!ownFuture(result)) result = settlingOnCancel(result);
      this.#future = result;
    }
    // Two bound methods take half the memory of two closures.
    NativePromise.resolve(result as PromiseLike<T>).then(
      this.taskReturned.bind(this),
      this.taskThrew.bind(this),
    );
    if (this.stopping) this.cancelFuture(true, this.stopping.stop.reason);
  }

  /** Cancels what the task returned, if that is a future. */
  cancelFuture(interrupt: boolean, reason: unknown): void {
    if (this.#future) cancelThenable(this.#future, interrupt, reason);
  }

  taskReturned(value: T): void {
    if (this.state === "ended") this.#giveLate(value);
    else this.#value = value;
    this.taskEnded();
  }

  taskThrew(error: unknown): void {
    this.#leaveRunning();
    this.fail(error);
    this.taskEnded();
  }

  /** A timed call's task has thrown after its caller left, so no caller gets the error. */
  taskThrewUnheard(error: unknown): void {
    if (!this.stopping) report(error);
    this.taskThrew(error);
  }

  /** Ends the task with the outcome of a child that failed, such as the last attempt. */
  taskStopped(stop: Stop): void {
    this.#leaveRunning();
    // If it has been stopped already, a failure is still reported, and any other stop is dropped.
    if (!this.stopping || stop.kind !== "failure") this.stop(stop);
    else this.fail(stop.error);
    this.taskEnded();
  }

  taskEnded(): void {
    this.#leaveRunning();
    this.#trace?.onTaskEnd();
    // The job closes first, so that what its listener starts at its end can still share its slot.
    Job.#closeIfIdle(this);
    Lease.release(this.lease);
  }

  #leaveRunning(): void {
    this.#future = undefined;
    if (this.isOpen) this.state = "joining";
  }

  // 1. Ownership.

  #join(parent: Job): void {
    this.parent = parent;
    this.#linkInParent = (parent.children ??= new LinkedList()).push(this);
  }

  /** Adds a running child, even while this job is stopping. Its caller ends it. */
  addChild(listener: JobListener, abandon: boolean): Job | undefined {
    if (!this.isOpen) return undefined;
    const { clock } = this.timing;
    const grace = this.listener.childGrace ?? this.timing.grace;
    const child = new Job(listener, { clock, grace, abandon }, this);
    child.state = "running";
    child.#trace?.onBegin();
    child.#inheritStop();
    return child;
  }

  /** Adds a timed call as a child. `timelimit/` reaches this through the signal's origin. */
  adopt(name: string, abandon: boolean): AdoptedCall | undefined {
    const kind = "timed call";
    const known = name === "anonymous" ? kind : name;
    return this.addChild({ kind, role: "part", name: known }, abandon);
  }

  /** Hands a job with no parent over to `parent`, which is stopping. */
  moveUnder(parent: Job): void {
    if (!this.isOpen) return;
    this.timing = parent.timing;
    this.#join(parent);
    this.#inheritStop();
  }

  /** Keeps the slot of `holder` taken while this job's task, or that of a later child, runs. */
  keepSlot(holder: SlotHolder): void {
    this.lease = new Lease(holder, this.lease);
  }

  /** Keeps the slot of `holder` taken until this job has ended, clean-ups included. */
  keepSlotUntilEnd(holder: SlotHolder): void {
    this.#leaseUntilEnd = new Lease(holder, this.#leaseUntilEnd);
  }

  // 2. Stop.

  /** Stops it, unless it has been stopped before or waits for no task any more. */
  stop(stop: Stop): void {
    if (!this.stopping && this.isOpen) this.#stopTree(stop, false);
  }

  abort(reason?: unknown): void {
    this.stop(new Stop("abort", reason));
  }

  #listenTo(signal: AbortSignal): void {
    const abort = () => this.abort(abortReason(signal));
    if (signal.aborted) return abort();
    this.#root = { job: this, signal, stopListening: onAbort(signal, abort) };
  }

  /** Stops it if it has joined a parent that was stopped already. */
  #inheritStop(): void {
    const stopping = this.parent?.stopping;
    if (stopping && !this.stopping) this.#stopTree(stopping.stop, true);
  }

  #stopTree(stop: Stop, isFromParent: boolean): void {
    // Every job in the tree is marked as stopping before any signal aborts. An abort
    // listener could otherwise start a job that is about to be stopped.
    const jobs: Job[] = [this];
    for (const job of jobs) {
      job.stopping = new StopState(stop, isFromParent || job !== this);
      for (let link = job.children?.first; link; link = link.next) {
        if (!link.value.stopping && link.value.isOpen) jobs.push(link.value);
      }
    }
    for (const job of jobs) job.#tellToStop(stop);
    // The innermost graces start first, so that of two that end together, the inner one ends first.
    for (let job; (job = jobs.pop());) {
      if (job.isOpen && !job.#isIdle()) startGrace(job);
    }
  }

  #tellToStop(stop: Stop): void {
    this.cancelLimit();
    this.#controller?.abort(stop.reason);
    if (this.#future) this.cancelFuture(true, stop.reason);
    this.listener.onStop?.(stop);
    if (this.state === "new") this.taskEnded();
  }

  // 3. First error.

  /**
   * Stops it, with `error` as its outcome. If it has been stopped before, `error` is reported
   * instead, unless it is a repeat, the stop caused it, or the job has `abandon`.
   */
  fail(error: unknown): void {
    if (!this.stopping) this.#stopTree(new Stop("failure", error), false);
    else if (!this.timing.abandon) {
      this.stopping.stop.reportLater(error, isCausedByAbort);
    }
  }

  // 4. Deadline.

  /** Adds a deadline that is not started yet. Children made from now on see it. */
  addDeadline(isDrain = false): Deadline {
    return this.deadline = new Deadline(this.deadline, isDrain);
  }

  /** Starts `deadline`, which stops the job with a `TimeoutError` after `ms`. */
  startTimeout(ms: number, deadline: Deadline, note = ""): void {
    if (this.stopping) return;
    const timeOut = () => this.expire(ms, describeWork(this) + note);
    try {
      deadline.start(this.timing.clock, timeOut, ms, this);
    } catch (error) {
      this.abort(error);
    }
  }

  /** Starts the limit of a timed call, which makes its own error in `expire`. */
  limit(
    clock: ScheduledExecutor,
    expire: () => void,
    ms: number,
    owner: object,
  ): void {
    this.#ownDeadline = this.addDeadline();
    this.#ownDeadline.start(clock, expire, ms, owner);
  }

  cancelLimit(): void {
    this.#ownDeadline?.cancel();
  }

  /** Stops it, since a limit of `ms` has passed while it waited for `subject`. */
  expire(ms: number, subject?: string): void {
    if (this.stopping) return;
    const { timeoutOptions } = this.listener;
    const error = timeoutError(
      ms,
      subject ?? describeWork(this),
      timeoutOptions,
    );
    this.stop(new Stop("timeout", error));
  }

  // 5. Wait.

  #isIdle(): boolean {
    return this.state === "joining" && !this.children?.size;
  }

  static #closeIfIdle(job: Job): void {
    if (job.#isIdle()) job.#close();
  }

  #close(): void {
    this.state = "closing";
    this.cancelLimit();
    this.stopping?.graceTimer?.cancel();
    if (this.#root?.job === this) this.#root.stopListening();
    if (this.#controller) forgetOrigin(this.#controller.signal);
    const cleanups = this.listener.onClose?.();
    if (cleanups) cleanups.then(() => this.#end());
    else this.#end();
  }

  /**
   * Fails the job if its listener counts the value as a failure, such as a response
   * with status 500. The signal does not abort, so that the value stays usable.
   */
  #failForValue(): void {
    if (this.stopping || this.#value === NO_VALUE) return;
    const failure = this.listener.failureIn?.(this.#value);
    if (!failure) return;
    this.stopping = new StopState(failure, false);
    this.#value = NO_VALUE;
  }

  #end(): void {
    this.#failForValue();
    const { parent } = this;
    const value = this.#value;
    this.state = "ended";
    this.#value = NO_VALUE;
    this.#trace?.onEnd();
    if (this.#leaseUntilEnd) Lease.release(this.#leaseUntilEnd);
    this.listener.onEnd?.((value === NO_VALUE ? undefined : value) as T);
    if (this.stopping && value !== NO_VALUE) this.#giveLate(value);
    if (!parent) return;
    this.#linkInParent!.remove();
    this.parent = undefined;
    if (parent.#isIdle()) trampoline(Job.#closeIfIdle, parent);
  }

  #giveLate(value: T): void {
    guard(() => this.listener.onLateResult?.(value));
  }

  // 6. Grace. `_grace.ts` keeps the time, and calls `giveUp` when it is up.

  /** Removes the job's own grace. Its parent waits for it only within the parent's own. */
  waiveGrace(): void {
    this.timing = { ...this.timing, grace: Infinity };
  }

  /** Starts a grace now, for a job that was stopped while its grace was unlimited. */
  imposeGrace(grace: number): void {
    if (!this.isOpen || this.timing.grace !== Infinity) return;
    this.timing = { ...this.timing, grace };
    startGrace(this);
  }

  /** Ends its wait, although some of its work runs on. */
  giveUp(): void {
    if (!this.isOpen) return;
    // deno-lint-ignore no-this-alias
    let job: Job | undefined = this;
    for (; job?.stopping && !job.stopping.hasLeftWork; job = job.parent) {
      job.stopping.hasLeftWork = true;
    }
    this.#close();
  }
}
