import { isCausedBy } from "../../core/_abort_errors.ts";
import { checkFunction } from "../../core/_check.ts";
import { Cleanups } from "../../core/_cleanups.ts";
import { originOf } from "../../core/_signal_origin.ts";
import { newContext, UNREAD } from "../../core/_task_context.ts";
import { IllegalStateError } from "../../core/errors.ts";
import type { Task } from "../../core/task.ts";
import type { ListenableFuture } from "../../future/future.ts";
import {
  CallPromise,
  Job,
  type JobListener,
  Lease,
  type Settings,
} from "../engine/mod.ts";
import { Fork, type ForkSettings, toForkSettings } from "./_fork.ts";

/** One call of `taskScope`. */
export class ScopeCall<T> implements JobListener<T> {
  readonly kind = "scope";
  readonly role = "call";
  readonly #body: (scope: never) => unknown;
  readonly #settings: Settings;
  readonly #failFast: boolean;
  readonly #job: Job<T>;
  readonly #outcome = new CallPromise<T>();
  readonly #cleanups = new Cleanups();
  /** Keeps the slot that the scope runs in until its clean-ups are done. */
  #lease: Lease | undefined;

  constructor(
    body: (scope: never) => unknown,
    settings: Settings,
    failFast: boolean,
  ) {
    this.#body = body;
    this.#settings = settings;
    this.#failFast = failFast;
    this.#job = new Job(this, settings, originOf(settings.signal));
  }

  get name(): string {
    return this.#settings.label ?? (this.#body.name || this.kind);
  }

  get waitingFor(): string | undefined {
    return this.#job.state === "closing" ? "a clean-up" : undefined;
  }

  start(): Promise<T> {
    const job = this.#job;
    const { signal, timeout } = this.#settings;
    if (job.admit(signal, timeout) && job.begin(timeout)) {
      const scope = newContext(job, {
        signal: UNREAD,
        fork: (task: Task<unknown>, options?: object) => {
          checkFunction("task", task);
          return this.#fork(task, toForkSettings(options));
        },
        defer: (cleanup: () => unknown) => this.#defer(cleanup),
      });
      job.run(this.#body, scope as never);
    }
    return this.#outcome.promise;
  }

  #fork<U>(task: Task<U>, settings: ForkSettings): ListenableFuture<U> {
    const job = this.#job;
    // A task that was left behind cannot know that the scope has ended. It gets a
    // cancelled future, and no error.
    if (!job.isOpen && !job.stopping?.hasLeftWork) {
      throw new IllegalStateError(
        `Cannot fork in scope "${job}": it has ended`,
      );
    }
    return new Fork(task, settings, job, this.#failFast).start();
  }

  #defer(cleanup: () => unknown): void {
    this.#cleanups.add(cleanup);
    if (this.#job.isOpen) this.#lease ??= Lease.share(this.#job.lease);
  }

  onClose(): Promise<void> | undefined {
    if (this.#cleanups.skipIfEmpty()) return undefined;
    return this.#cleanups.run((error) => this.#onCleanupError(error));
  }

  // A clean-up that awaits stopped work rejects with the stop's reason, which is not a
  // failure. Any other abort error is a failure. Services follow the same rule.
  #onCleanupError(error: unknown): void {
    const stop = this.#job.stopping?.stop;
    if (stop) stop.reportLater(error, isCausedBy);
    else this.#job.fail(error);
  }

  onEnd(value: T): void {
    this.#outcome.give(this.#job, value);
    Lease.release(this.#lease);
  }

  onLateResult(value: T): void {
    this.#settings.onLateResult?.(value);
  }
}
