import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import { delayAfter } from "../../core/_backoff.ts";
import { settlingOnCancel } from "../../core/_cancellable.ts";
import { NativePromise } from "../../core/_host.ts";
import type { SignalOrigin } from "../../core/_signal_origin.ts";
import { report } from "../../core/error_handler.ts";
import {
  cancelThenable,
  errorOf,
  hasSucceeded,
  observe,
  type OwnFuture,
  ownFuture,
  thenOf,
  whenDone,
} from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { sleep } from "../../future/sleep.ts";
import {
  type CallPromise,
  Job,
  type JobListener,
  type JobView,
  type Settings,
  type Stop,
} from "../engine/mod.ts";
import { toAskedDelay } from "./_retry_after.ts";
import type { Policy } from "./_retry_policy.ts";

/** What the hooks `isRetriable` and `retryAfter` said about a failure. */
export interface Verdict {
  readonly isRetriable: boolean;
  /** The delay that the server asked for, if it asked for one. */
  readonly askedDelay: number | undefined;
}

/** One attempt, as the loop sees it. */
export interface Attempt<T> {
  readonly job: Job<T>;
  /**
   * Receives the verdict on its failure, or `undefined` if there is none. If the call
   * is stopped during a hook, this is also called at once with `undefined`. If an
   * attempt has this method, the hooks are asked even when no retry can follow.
   */
  onVerdict?(verdict: Verdict | undefined): void;
  /** Whether `error` is a mistake in the task's code, which no retry can mend. */
  isMisuse?(error: unknown): boolean;
  /** Whether the backoff applies even though `retryAfter` gave a shorter delay. */
  readonly needsBackoff?: boolean;
}

/** The part of a retried call that `retry` and `Upstream` do differently. */
export interface RetriableCall<T> {
  readonly kind: string;
  readonly name: string;
  readonly settings: Settings;
  readonly policy: Policy;
  /** The limiter of which each attempt needs a slot, if any. */
  readonly pool?: object;
  /** Starts attempt `number`, counted from 1, as a child of `call`. */
  start(call: Job, number: number, recipient: Recipient<T>): Attempt<T>;
  /** The `Retry-After` header behind `error`. It applies if `retryAfter` gives no delay. */
  retryAfterOf?(error: unknown): string | null;
  /**
   * Whether `error` is not retriable by default. This is asked only if the policy has
   * no `isRetriable`, and the server asked for no delay.
   */
  isFinal?(error: unknown): boolean;
  /** The policy allows a retry. This returns `false` to veto it, or else pays for it. */
  tryCommitToRetry?(verdict: Verdict): boolean;
  /** Returns a wait to use in place of `sleep`, for a delay that the server asked for. */
  waitAsAsked?(delay: number): ListenableFuture<void> | undefined;
}

/** Is told when a call or an attempt has ended. A {@linkcode CallPromise} fits. */
export type Recipient<T> = Pick<CallPromise<T>, "give">;

/** A call that makes attempts until one succeeds, or there is to be no other. */
export class RetryLoop<T> implements JobListener<T>, Recipient<T> {
  readonly role = "call";
  readonly #call: RetriableCall<T>;
  readonly #recipient: Recipient<T>;
  readonly #job: Job<T>;
  readonly #context: AsyncContext = captureContext();
  /** The latest attempt. It is dropped during a delay, to hold less memory. */
  #attempt: Attempt<T> | undefined;
  #number = 0;
  /** How the latest attempt that was not refused has failed. */
  #failure: Stop | undefined;
  /** Whether `isRetriable` or `retryAfter` is being awaited. */
  #isJudging = false;
  /** What it is waiting for between two attempts, if anything. */
  #waitingFor: string | undefined;
  /** The delay and the hooks' results since the last attempt. A stop cancels them. */
  #pending: object[] | undefined;

  constructor(
    call: RetriableCall<T>,
    recipient: Recipient<T>,
    outer: SignalOrigin | undefined,
  ) {
    const { settings } = call;
    this.#call = call;
    this.#recipient = recipient;
    // `abandon` applies to each attempt. The hooks are still waited for.
    const timing = settings.abandon
      ? { ...settings, abandon: false }
      : settings;
    this.#job = new Job(this, timing, outer, call.pool);
  }

  get kind(): string {
    return this.#call.kind;
  }

  get name(): string {
    return this.#call.name;
  }

  get waitingFor(): string | undefined {
    return this.#waitingFor ?? this.#attempt?.job.listener.waitingFor;
  }

  get timeoutOptions(): ErrorOptions | undefined {
    return this.#failure && { cause: this.#failure.error };
  }

  /** Starts the call. `failure` is that of a first attempt that was made without it. */
  start(failure?: Stop): void {
    const job = this.#job;
    const { signal, timeout } = this.#call.settings;
    if (!job.admit(signal, timeout) || !job.begin(timeout)) {
      // The call was stopped just after its first attempt, whose error is reported so that it is not lost.
      if (failure?.kind === "failure") job.fail(failure.error);
    } else if (failure) {
      this.#number = 1;
      this.#retry(failure);
    } else this.#startAttempt();
  }

  #startAttempt(): void {
    try {
      // The attempt may end before this is assigned. `#retry` reads it only after an `await`.
      this.#attempt = this.#call.start(this.#job, ++this.#number, this);
    } catch (error) {
      this.#job.taskThrew(error);
    }
  }

  // An attempt calls this when it ends, instead of settling a promise. That way a call
  // that is aborted in a queue ends at once, with no rejection and no grace timer.
  give({ stopping }: JobView, value: T): void {
    if (!stopping) this.#job.taskReturned(value);
    else if (stopping.isFromParent) this.#job.taskEnded();
    else runInContext(this.#context, () => this.#retry(stopping.stop));
  }

  /** Asks the hooks, and starts the delay before the next attempt or ends the call. */
  async #retry(stop: Stop): Promise<void> {
    const job = this.#job;
    const { isRetriable, retryAfter, onRetry } = this.#call.policy;
    const { error } = stop;
    // No hook may run before the caller has its promise.
    await undefined;
    // A refused retry ends the call with its last real error, which says more than the refusal.
    if (stop.kind === "refusal") return job.taskStopped(this.#failure ?? stop);
    const wasStopped = !!job.stopping;
    this.#failure = stop;
    this.#pending = undefined;
    try {
      let verdict: Verdict | undefined;
      if (this.#needsVerdict(error)) {
        const hasHooks = isRetriable || retryAfter;
        verdict = hasHooks ? await this.#judge(error) : this.#allow(error);
      }
      this.#isJudging = false;
      this.#attempt?.onVerdict?.(verdict);
      const delay = this.#delayFor(verdict);
      if (delay === undefined) {
        // A stop during the hooks replaces the error that was to be retried.
        return job.stopping && !wasStopped
          ? job.taskEnded()
          : job.taskStopped(stop);
      }
      const wait = this.#startDelay(delay, verdict!);
      if (onRetry) await this.#announce(onRetry, error, delay);
      this.#attempt = undefined;
      this.#waitingFor = "a retry's delay";
      // Awaiting the delay here would keep this function's frame, which is 50% more memory.
      whenDone(wait, this.#onDelayEnd.bind(this));
    } catch (error) {
      job.taskThrew(error);
    }
  }

  #onDelayEnd(wait: OwnFuture): void {
    const resume = () => {
      this.#waitingFor = undefined;
      if (this.#job.stopping) this.#job.taskEnded();
      else if (hasSucceeded(wait)) this.#startAttempt();
      else this.#job.taskThrew(errorOf(wait));
    };
    // It goes on in a microtask, as after an `await`. A stop cancels the delay while it is still
    // telling the other jobs of its tree, and the call must not end in the middle of that.
    runInContext(this.#context, () => NativePromise.resolve().then(resume));
  }

  get #isLast(): boolean {
    return this.#number >= this.#call.policy.maxAttempts;
  }

  #needsVerdict(error: unknown): boolean {
    return !this.#job.stopping && !this.#attempt?.isMisuse?.(error) &&
      (!this.#isLast || !!this.#attempt?.onVerdict);
  }

  /** Asks the policy's hooks about `error`. There is no verdict if one of them throws. */
  async #judge(error: unknown): Promise<Verdict | undefined> {
    const { isRetriable, retryAfter } = this.#call.policy;
    this.#isJudging = true;
    try {
      if (
        isRetriable && !await this.#waitFor("isRetriable", isRetriable(error))
      ) {
        return { isRetriable: false, askedDelay: undefined };
      }
      if (this.#job.stopping) return undefined;
      const asked = await this.#waitFor("retryAfter", retryAfter?.(error));
      return this.#allow(error, toAskedDelay(asked));
    } catch (hookError) {
      // A hook may rethrow the attempt's error, which the caller gets anyway.
      if (hookError !== error) this.#report(hookError);
    }
  }

  /** The verdict on a retriable `error`, for which `retryAfter` may have given a delay. */
  #allow(error: unknown, askedDelay?: number): Verdict {
    askedDelay ??= toAskedDelay(this.#call.retryAfterOf?.(error));
    const isFinal = askedDelay === undefined &&
      !this.#call.policy.isRetriable && this.#call.isFinal?.(error);
    return { isRetriable: !isFinal, askedDelay };
  }

  /** The delay before the next attempt, or `undefined` if there is to be none. */
  #delayFor(verdict: Verdict | undefined): number | undefined {
    const job = this.#job;
    if (this.#isLast || job.stopping || !verdict?.isRetriable) return;
    const { policy, settings: { clock } } = this.#call;
    const { askedDelay } = verdict;
    const delay = askedDelay === undefined || this.#attempt?.needsBackoff
      ? Math.max(
        askedDelay ?? 0,
        delayAfter(policy.backoff, this.#number, clock),
      )
      : askedDelay;
    if (delay >= (job.deadline?.timeToPlanBy() ?? Infinity)) return;
    return this.#call.tryCommitToRetry?.(verdict) === false ? undefined : delay;
  }

  #startDelay(delay: number, { askedDelay }: Verdict): OwnFuture {
    const call = this.#call;
    const wait = ownFuture(
      delay === askedDelay && call.waitAsAsked?.(delay) ||
        sleep(delay, { scheduler: call.settings.clock }),
    )!;
    observe(wait);
    this.#pending = this.#pending?.concat(wait) ?? [wait];
    return wait;
  }

  async #announce(
    onRetry: NonNullable<Policy["onRetry"]>,
    error: unknown,
    delay: number,
  ): Promise<void> {
    try {
      await this.#waitFor(
        "onRetry",
        onRetry({ error, attempt: this.#number, delay }),
      );
    } catch (hookError) {
      this.#report(hookError);
    }
  }

  /** Awaits `result` as a job awaits its task: a stop cancels it if it can. */
  async #waitFor<V>(subject: string, result: V | PromiseLike<V>): Promise<V> {
    if (!thenOf(result)) return result as V;
    const future = ownFuture(result)
      ? result as object
      : settlingOnCancel(result as PromiseLike<V>);
    (this.#pending ??= []).push(future);
    if (this.#job.stopping) this.onStop(this.#job.stopping.stop);
    this.#waitingFor = subject;
    try {
      return await (future as PromiseLike<V>);
    } finally {
      this.#waitingFor = undefined;
    }
  }

  /** Reports a hook's error, unless a stop of the call caused it. */
  #report(error: unknown): void {
    if (this.#job.stopping) this.#job.fail(error);
    else report(error);
  }

  onStop(stop: Stop): void {
    // A hook that ignores the stop must not keep the attempt's slot.
    if (this.#isJudging) this.#attempt?.onVerdict?.(undefined);
    for (const future of this.#pending?.splice(0) ?? []) {
      cancelThenable(future, true, stop.reason);
    }
  }

  onEnd(value: T): void {
    this.#recipient.give(this.#job, value);
  }

  onLateResult(value: T): void {
    this.#call.settings.onLateResult?.(value);
  }
}
