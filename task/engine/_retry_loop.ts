import { delayAfter } from "../../core/_backoff.ts";
import { settlingOnCancel } from "../../core/_cancellable.ts";
import type { SignalOrigin } from "../../core/_signal_origin.ts";
import { report } from "../../core/error_handler.ts";
import {
  cancelThenable,
  observe,
  ownFuture,
  thenOf,
} from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { sleep } from "../../future/sleep.ts";
import type { Answer } from "./_answer.ts";
import { Job } from "./_job.ts";
import { type Policy, toAskedDelay } from "./_retry_policy.ts";
import type { Settings } from "./_settings.ts";
import type { Stop } from "./_stop.ts";
import type { JobListener } from "./_types.ts";

/** What the policy's hooks made of a failure. */
export interface Verdict {
  readonly isRetriable: boolean;
  /** The delay that the server asked for, if it asked for one. */
  readonly askedDelay: number | undefined;
}

/** One attempt, as the loop sees it. */
export interface Attempt<T> {
  readonly job: Job<T>;
  readonly answer: Answer<T>;
  /**
   * Is told the verdict on its failure, or `undefined` if there is none. It is
   * told that early as well, if the call is stopped during a hook. If an attempt
   * has this method, the hooks are asked even when no retry can follow.
   */
  onVerdict?(verdict: Verdict | undefined): void;
  /** Whether `error` is a mistake in the task's code, which no retry can mend. */
  isMisuse?(error: unknown): boolean;
  /** Whether the backoff applies even though `retryAfter` gave a shorter delay. */
  readonly needsBackoff?: boolean;
}

/** The part of a retried call that `retry` and `Upstream` do differently. */
export interface Attempts<T> {
  readonly kind: string;
  readonly name: string;
  readonly settings: Settings;
  readonly policy: Policy;
  /** The limiter of which each attempt needs a slot, if any. */
  readonly pool?: object;
  /** Starts attempt `number`, counted from 1, as a child of `call`. */
  start(call: Job, number: number): Attempt<T>;
  /** The `Retry-After` header behind `error`. It applies if `retryAfter` gives no delay. */
  retryAfterOf?(error: unknown): string | null;
  /** Has the last word on a retry that the policy allows. */
  mayRetry?(verdict: Verdict): boolean;
  /** Gives a wait for a delay that `retryAfter` asked for, if a plain sleep will not do. */
  waitAsAsked?(delay: number): ListenableFuture<void> | undefined;
}

/** Is told when a call has ended. An {@linkcode Answer} fits. */
type Recipient<T> = Pick<Answer<T>, "give">;

/** A call that makes attempts until one succeeds, or there is to be no other. */
export class RetryLoop<T> implements JobListener<T> {
  readonly role = "call";
  timeoutOptions: ErrorOptions | undefined;
  readonly #attempts: Attempts<T>;
  readonly #answer: Recipient<T>;
  readonly #job: Job<T>;
  #attempt: Attempt<T> | undefined;
  #isJudging = false;
  /** What it is waiting for between two attempts, if anything. */
  #wait: string | undefined;
  /** The delay and the hooks' results since the last attempt. A stop cancels them. */
  #pending: object[] = [];

  constructor(
    attempts: Attempts<T>,
    answer: Recipient<T>,
    outer: SignalOrigin | undefined,
  ) {
    const { clock, grace } = attempts.settings;
    this.#attempts = attempts;
    this.#answer = answer;
    // `abandon` applies to each attempt. The hooks are still waited for.
    const timing = { clock, grace, abandon: false };
    this.#job = new Job(this, timing, outer, attempts.pool);
  }

  get kind(): string {
    return this.#attempts.kind;
  }

  get name(): string {
    return this.#attempts.name;
  }

  get waitingFor(): string | undefined {
    return this.#wait ?? this.#attempt?.job.listener.waitingFor;
  }

  /** Starts the call. `failure` is that of a first attempt that was made without it. */
  start(failure?: Stop): void {
    const job = this.#job;
    const { signal, timeout } = this.#attempts.settings;
    if (job.admit(signal, timeout) && job.begin(timeout)) {
      this.#run(failure).catch((error) => job.taskThrew(error));
    } else if (failure?.kind === "failure") job.fail(failure.error);
  }

  async #run(failure: Stop | undefined): Promise<void> {
    const job = this.#job;
    let number = failure ? 1 : 0;
    // No hook may run before the caller has its promise.
    if (failure) await undefined;
    while (true) {
      if (failure) {
        const isTooLate = !!job.stopping;
        const goesOn = await this.#prepareRetry(failure.error, number);
        // A stop during the hooks or the delay replaces the error that was retried.
        if (job.stopping && !isTooLate) return job.taskEnded();
        if (!goesOn) return job.taskStopped(failure);
      }
      const attempt = this.#attempt = this.#attempts.start(job, ++number);
      try {
        return job.taskReturned(await attempt.answer.promise);
      } catch {
        const { stop, isFromParent } = attempt.job.stopping!;
        if (isFromParent) return job.taskEnded();
        if (stop.kind === "refusal") return job.taskStopped(failure ?? stop);
        failure = stop;
      }
    }
  }

  /** Asks the hooks and waits out the delay. Gives whether to try again. */
  async #prepareRetry(error: unknown, attempt: number): Promise<boolean> {
    const job = this.#job;
    const { policy, settings: { clock } } = this.#attempts;
    const isLast = attempt >= policy.maxAttempts;
    this.timeoutOptions = { cause: error };
    this.#pending = [];

    const needsVerdict = !job.stopping && !this.#attempt?.isMisuse?.(error) &&
      (!isLast || this.#attempt?.onVerdict);
    this.#isJudging = true;
    const verdict = needsVerdict ? await this.#judge(error) : undefined;
    this.#isJudging = false;
    this.#attempt?.onVerdict?.(verdict);
    if (isLast || job.stopping || !verdict?.isRetriable) return false;

    const { askedDelay } = verdict;
    const delay = askedDelay === undefined || this.#attempt?.needsBackoff
      ? Math.max(askedDelay ?? 0, delayAfter(policy.backoff, attempt, clock))
      : askedDelay;
    if (delay >= (job.deadline?.timeToPlanBy() ?? Infinity)) return false;
    if (this.#attempts.mayRetry?.(verdict) === false) return false;

    const nap = delay === askedDelay && this.#attempts.waitAsAsked?.(delay) ||
      sleep(delay, { scheduler: clock });
    observe(ownFuture(nap)!);
    this.#pending.push(nap);
    try {
      await this.#waitFor(
        "onRetry",
        policy.onRetry?.({ error, attempt, delay }),
      );
    } catch (hookError) {
      this.#report(hookError);
    }
    if (!job.stopping) await this.#waitFor("a retry's delay", nap);
    return true;
  }

  async #judge(error: unknown): Promise<Verdict | undefined> {
    const { isRetriable, retryAfter } = this.#attempts.policy;
    try {
      if (
        isRetriable && !await this.#waitFor("isRetriable", isRetriable(error))
      ) {
        return { isRetriable: false, askedDelay: undefined };
      }
      if (this.#job.stopping) return undefined;
      const asked = await this.#waitFor("retryAfter", retryAfter?.(error));
      const askedDelay = toAskedDelay(asked) ??
        toAskedDelay(this.#attempts.retryAfterOf?.(error));
      return { isRetriable: true, askedDelay };
    } catch (hookError) {
      if (hookError !== error) this.#report(hookError);
    }
  }

  /** Awaits `result` as a job awaits its task: a stop cancels it if it can. */
  async #waitFor<V>(subject: string, result: V | PromiseLike<V>): Promise<V> {
    if (!thenOf(result)) return result as V;
    const future = ownFuture(result)
      ? result as object
      : settlingOnCancel(result as PromiseLike<V>);
    this.#pending.push(future);
    if (this.#job.stopping) this.onStop(this.#job.stopping.stop);
    this.#wait = subject;
    try {
      return await (future as PromiseLike<V>);
    } finally {
      this.#wait = undefined;
    }
  }

  /** Reports a hook's error, unless the hook only obeyed a stop. */
  #report(error: unknown): void {
    if (this.#job.stopping) this.#job.fail(error);
    else report(error);
  }

  onStop(stop: Stop): void {
    // A hook that ignores the stop must not keep the attempt's slot.
    if (this.#isJudging) this.#attempt?.onVerdict?.(undefined);
    for (const future of this.#pending.splice(0)) {
      cancelThenable(future, true, stop.reason);
    }
  }

  onEnd(value: T): void {
    this.#answer.give(this.#job, value);
  }

  onLateResult(value: T): void {
    this.#attempts.settings.onLateResult?.(value);
  }
}
