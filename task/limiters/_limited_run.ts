import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import type { Link } from "../../core/_linked_list.ts";
import { originOf } from "../../core/_signal_origin.ts";
import { newContext } from "../../core/_task_context.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import {
  type CallerRequest,
  inRequest,
  joinRequest,
  type RequestMember,
} from "../../core/_workerd_request.ts";
import type { Task } from "../../core/task.ts";
import {
  CallPromise,
  Job,
  type JobListener,
  listJobs,
  MAX_LISTED,
  type Settings,
  type SlotHolder,
  Stop,
  tracer,
} from "../engine/mod.ts";
import { RejectedError } from "../rejected_error.ts";
import type { Claim, Slots } from "./_slots.ts";

/** One call of a `ConcurrencyLimiter`: it queues for a slot, and runs in it. */
export class LimitedRun
  implements JobListener, Claim, SlotHolder, RequestMember {
  readonly pool: Slots<LimitedRun>;
  readonly key: unknown;
  readonly predatesWatch: boolean = !tracer;
  link: Link<this> | undefined;
  keyLink: Link<this> | undefined;
  readonly #task: Task<unknown>;
  readonly #settings: Settings;
  #madeJob: Job | undefined;
  readonly #outcome = new CallPromise<unknown>();
  readonly #context: AsyncContext = captureContext();
  readonly #request: CallerRequest | undefined = joinRequest(this);
  #queueTimer: Timer | undefined;
  /** Tells a shutdown that is waiting for it that it has ended. */
  #tellShutdown: (() => void) | undefined;

  constructor(
    task: Task<unknown>,
    settings: Settings,
    key: unknown,
    slots: Slots<LimitedRun>,
  ) {
    this.pool = slots;
    this.key = key;
    this.#task = task;
    this.#settings = settings;
  }

  /** Its job is made when first needed, so that a long queue holds less memory. */
  get #job(): Job {
    if (this.#madeJob) return this.#madeJob;
    const outer = originOf(this.#settings.signal);
    const job = this.#madeJob = new Job(this, this.#settings, outer, this.pool);
    job.keepSlot(this);
    return job;
  }

  get kind(): string {
    return "run";
  }

  get role(): "call" {
    return "call";
  }

  get name(): string {
    return this.#settings.label ?? (this.#task.name || this.kind);
  }

  get waitingFor(): string | undefined {
    return this.#job.state === "new" ? "a slot" : undefined;
  }

  get heldBy(): string {
    return LimitedRun.listHolders(this.pool, this.key);
  }

  /** Names the runs that hold `slots`, and first those with `key`. */
  static listHolders(slots: Slots<LimitedRun>, key?: unknown): string {
    const holders = slots.someHolders(key, MAX_LISTED);
    return listJobs(holders.map((run) => run.#job), slots.holders.size);
  }

  /** Starts the task, queues it or refuses it, and returns the call's promise. */
  submit(maxQueued: number, queueTimeout: number): Promise<unknown> {
    const slots = this.pool;
    const { signal, timeout } = this.#settings;
    const needsJob = signal || timeout === 0 || !this.predatesWatch;
    if (needsJob && !this.#job.admit(signal, timeout)) {
      return this.#outcome.promise;
    }
    if (!slots.mustWait(this.key)) {
      slots.take(this);
      runInContext(this.#context, LimitedRun.#start, this);
    } else if (slots.queuedCount >= maxQueued) {
      const why = `the queue is full (maxQueued is ${maxQueued})`;
      this.#job.stop(this.#refusal("full", why));
    } else {
      if (queueTimeout !== Infinity) this.#limitWait(queueTimeout);
      if (!this.#madeJob?.stopping) slots.enqueue(this);
    }
    return this.#outcome.promise;
  }

  /** Refuses a call that comes after the limiter's shutdown, and returns its promise. */
  submitTooLate(): Promise<unknown> {
    if (this.#job.admit(this.#settings.signal, Infinity)) {
      this.#job.stop(this.#drained());
    }
    return this.#outcome.promise;
  }

  #refusal(reason: "full" | "drained", why: string): Stop {
    const message = `Cannot run ${this.#job}: ${why}`;
    return new Stop("refusal", new RejectedError(message, { reason }));
  }

  #drained(): Stop {
    return this.#refusal("drained", "its limiter has been shut down");
  }

  /** Refuses it, since it was still waiting when a shutdown timed out. */
  dismiss(): void {
    inRequest(this.#request, () => this.#stopForShutdown(this.#drained()));
  }

  /** Stops it for a shutdown, and calls `onEnd` once it has ended or been left behind. */
  interrupt(stop: Stop, onEnd: () => void): void {
    if (this.#job.state === "ended") return onEnd();
    this.#tellShutdown = onEnd;
    inRequest(this.#request, () => this.#stopForShutdown(stop));
  }

  #stopForShutdown(stop: Stop): void {
    const job = this.#job;
    if (job.stopping || !job.isOpen) return;
    // The shutdown rejects on behalf of its runs, so this is no unhandled rejection.
    this.#outcome.promise.catch(() => {});
    job.stop(stop);
  }

  #limitWait(ms: number): void {
    const job = this.#job;
    const timeOut = () =>
      job.expire(ms, `a slot for ${job}, held by ${this.heldBy}`);
    try {
      this.#queueTimer = startTimer(job.timing.clock, timeOut, ms, job);
    } catch (error) {
      job.abort(error);
    }
  }

  onGranted(): void {
    if (this.#request) this.#startInOwnRequest(this.#request);
    else runInContext(this.#context, LimitedRun.#start, this);
  }

  // It is a method of its own, so that `onGranted` allocates no closure on other runtimes.
  #startInOwnRequest(request: CallerRequest): void {
    request.run(() => runInContext(this.#context, LimitedRun.#start, this));
  }

  static #start(run: LimitedRun): void {
    const job = run.#job;
    run.#queueTimer?.cancel();
    if (job.begin(run.#settings.timeout)) job.run(run.#task, newContext(job));
  }

  onStop(): void {
    this.#queueTimer?.cancel();
    this.pool.withdraw(this);
  }

  onEnd(value: unknown): void {
    this.#outcome.give(this.#job, value);
    this.#tellShutdown?.();
  }

  onLateResult(value: unknown): void {
    this.#settings.onLateResult?.(value);
  }

  onSlotFree(): void {
    this.#request?.leave();
    this.pool.release(this);
  }

  onRequestEnded(): void {
    this.#tellShutdown?.();
    this.pool.release(this);
  }

  onRequestResumed(error: Error): void {
    this.#job.abort(error);
  }
}
