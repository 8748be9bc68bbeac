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
  type Attempts,
  type Recipient,
  RetryLoop,
} from "./_retry_loop.ts";
import type { Policy } from "./_retry_policy.ts";

type RetriedTask = (
  context: TaskContext & { readonly attempt: number },
) => unknown;

/** One call of `retry`. */
export class RetriedCall<T> implements Attempts<T> {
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
   * Starts the call. Most first attempts succeed, so the first one stands in for
   * the whole call, and builds the loop only if it fails. That is not possible if
   * the call has a limit of its own, or if a watch must see it.
   */
  run(outer: SignalOrigin | undefined): Promise<T> {
    const answer = new CallPromise<T>();
    if (this.settings.timeout === Infinity && !tracer?.isWatched) {
      new RetryAttempt(this, 1, outer, answer, true).start();
    } else new RetryLoop(this, answer, outer).start();
    return answer.promise;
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
  readonly #standsForCall: boolean;
  /** The caller's context, for the loop. The attempt may end in a child's. */
  #context: AsyncContext;

  constructor(
    call: RetriedCall<T>,
    number: number,
    outer: SignalOrigin | undefined,
    recipient: Recipient<T>,
    standsForCall: boolean,
  ) {
    this.#recipient = recipient;
    this.#call = call;
    this.#number = number;
    this.#standsForCall = standsForCall;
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

  // A failure arrives in the caller's context, so most calls need not capture it.
  onStop(): void {
    if (this.#context === undefined) this.#context = captureContext();
  }

  onEnd(value: T): void {
    const { stopping } = this.job;
    const needsLoop = stopping && this.#standsForCall &&
      !stopping.isFromParent && stopping.stop.kind !== "abort";
    if (!needsLoop) return this.#recipient.give(this.job, value);
    // The attempt has yet to leave its parent, which so waits without a gap.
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
