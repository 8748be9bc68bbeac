import {
  type AsyncContext,
  captureContext,
  runApart,
  runInContext,
} from "../../core/_async_context.ts";
import { originOf, type SignalOrigin } from "../../core/_signal_origin.ts";
import { newContext, UNREAD } from "../../core/_task_context.ts";
import type { TaskContext } from "../../core/task.ts";
import {
  CallPromise,
  Job,
  type JobListener,
  type Settings,
  tracer,
} from "../engine/mod.ts";
import {
  type Attempt,
  type Recipient,
  type RetriableCall,
  RetryLoop,
} from "./_retry_loop.ts";
import type { Policy } from "./_retry_policy.ts";

type RetriedTask = (
  context: TaskContext & { readonly attempt: number },
) => unknown;

/** One call of `retry`. */
export class RetriedCall<T> implements RetriableCall<T> {
  readonly task: RetriedTask;
  readonly settings: Settings;
  readonly policy: Policy;

  constructor(task: RetriedTask, settings: Settings, policy: Policy) {
    this.task = task;
    this.settings = settings;
    this.policy = policy;
  }

  get kind(): string {
    return "retry";
  }

  get name(): string {
    return this.settings.label ?? (this.task.name || this.kind);
  }

  /**
   * Starts the call. Most first attempts succeed, so the first one runs with no
   * `RetryLoop` around it, and makes the loop only if it fails. A call with a
   * `timeout`, or one that a watch must see, needs the loop's job from the start.
   */
  run(outer: SignalOrigin | undefined): Promise<T> {
    const outcome = new CallPromise<T>();
    if (this.settings.timeout === Infinity && !tracer?.isWatched) {
      new RetryAttempt(this, 1, outer, outcome, true).start();
    } else new RetryLoop(this, outcome, outer).start();
    return outcome.promise;
  }

  start(call: Job, number: number, recipient: Recipient<T>): Attempt<T> {
    const attempt = new RetryAttempt(this, number, call, recipient, false);
    return runApart(() => attempt.start(), undefined);
  }
}

class RetryAttempt<T> implements Attempt<T>, JobListener<T> {
  readonly job: Job<T>;
  readonly #recipient: Recipient<T>;
  readonly #call: RetriedCall<T>;
  readonly #number: number;
  /** Whether it is a first attempt that runs with no loop around it. */
  readonly #hasNoLoop: boolean;
  /**
   * The caller's async context, for the loop. It is saved because `onEnd` may be called
   * in the async context of a child job.
   */
  #context: AsyncContext;

  constructor(
    call: RetriedCall<T>,
    number: number,
    outer: SignalOrigin | undefined,
    recipient: Recipient<T>,
    hasNoLoop: boolean,
  ) {
    this.#recipient = recipient;
    this.#call = call;
    this.#number = number;
    this.#hasNoLoop = hasNoLoop;
    this.job = new Job(this, call.settings, outer);
  }

  get kind(): string {
    return "attempt";
  }

  get role(): "call" {
    return "call";
  }

  get name(): string {
    return this.#call.name;
  }

  get detail(): string {
    return `attempt ${this.#number}`;
  }

  start(): this {
    const { job } = this;
    const { task, settings, policy: { attemptTimeout } } = this.#call;
    if (attemptTimeout !== Infinity) this.#context = captureContext();
    if (
      job.admit(settings.signal, attemptTimeout) && job.begin(attemptTimeout)
    ) {
      job.run(task, newContext(job, { signal: UNREAD, attempt: this.#number }));
    }
    return this;
  }

  // A task's failure arrives in the caller's context, so it can be captured this late.
  // A timeout does not, which is why `start` captures it for an attempt with a limit.
  onStop(): void {
    if (this.#context === undefined) this.#context = captureContext();
  }

  onEnd(value: T): void {
    const { stopping } = this.job;
    const needsLoop = stopping && this.#hasNoLoop &&
      !stopping.isFromParent && stopping.stop.kind !== "abort";
    if (!needsLoop) return this.#recipient.give(this.job, value);
    // The loop joins the parent before this attempt leaves it, so the parent cannot
    // end in between.
    const outer = originOf(this.#call.settings.signal);
    runInContext(
      this.#context,
      () =>
        new RetryLoop(this.#call, this.#recipient, outer).start(stopping.stop),
    );
  }

  onLateResult(value: T): void {
    this.#call.settings.onLateResult?.(value);
  }
}
