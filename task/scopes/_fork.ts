import { runApart } from "../../core/_async_context.ts";
import { checkObject, checkOptional } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { newContext } from "../../core/_task_context.ts";
import { toMillis } from "../../core/duration.ts";
import { guard, report } from "../../core/error_handler.ts";
import { CancellationError } from "../../core/errors.ts";
import type { Task } from "../../core/task.ts";
import {
  type AbstractFuture,
  fail,
  isDone,
  newFuture,
  observe,
  type Producer,
  reasonOf,
  succeed,
  wasInterrupted,
} from "../../future/engine/mod.ts";
import {
  Job,
  type JobListener,
  type Settings,
  type Stop,
  toLateResultHook,
} from "../engine/mod.ts";
import type { ValueOptions } from "../run_options.ts";

/** A fork's options, checked. */
export type ForkSettings = Pick<Settings, "label" | "timeout" | "onLateResult">;

const NO_SETTINGS: ForkSettings = {
  label: undefined,
  timeout: Infinity,
  onLateResult: undefined,
};

/** Checks the options of a fork. */
export function toForkSettings(
  options: ValueOptions<never> | undefined,
): ForkSettings {
  if (options === undefined) return NO_SETTINGS;
  checkObject("options", options);
  refuseMisplaced("fork", options);
  const { label, timeout = Infinity, onLateResult } = options;
  checkOptional("label", label, "string");
  return {
    label,
    timeout: toMillis("timeout", timeout),
    onLateResult: onLateResult === undefined
      ? undefined
      : toLateResultHook(onLateResult),
  };
}

/** A task of a scope, with a future for its outcome. */
export class Fork<T> implements JobListener<T>, Producer {
  readonly #future: AbstractFuture<T> = newFuture(this);
  readonly #task: Task<T>;
  readonly #settings: ForkSettings;
  readonly #scope: Job;
  readonly #failFast: boolean;
  readonly #job: Job<T>;
  /** Whether its task's failure is to become the future's outcome. */
  #hasFailed = false;

  constructor(
    task: Task<T>,
    settings: ForkSettings,
    scope: Job,
    failFast: boolean,
  ) {
    this.#task = task;
    this.#settings = settings;
    this.#scope = scope;
    this.#failFast = failFast;
    this.#job = new Job(this, scope.timing, scope);
  }

  get kind(): string {
    return "fork";
  }

  get role(): "part" {
    return "part";
  }

  get name(): string {
    return this.#settings.label ?? (this.#task.name || this.kind);
  }

  describe(): string {
    return this.#settings.label ?? (this.#task.name || "anonymous");
  }

  start(): AbstractFuture<T> {
    const scope = this.#scope;
    const job = this.#job;
    const { timeout } = this.#settings;
    if (!scope.isOpen) job.abort(scope.stopping!.stop.reason);
    if (job.admit(undefined, timeout) && job.begin(timeout)) {
      runApart(Fork.#run, this);
    }
    return this.#future;
  }

  static #run<T>(fork: Fork<T>): void {
    fork.#job.run(fork.#task, newContext(fork.#job));
  }

  /** Its future is done. If the job did not settle it, the user has cancelled it. */
  onDone(): void {
    const job = this.#job;
    if (!job.isOpen || job.stopping) return;
    if (wasInterrupted(this.#future)) job.abort(reasonOf(this.#future));
    else job.cancelFuture(false, reasonOf(this.#future));
  }

  onStop(stop: Stop): void {
    const future = this.#future;
    if (stop.kind === "abort" || this.#job.isStoppedByParent) {
      future.cancel(true, stop.reason);
    } else if (isDone(future)) {
      // `cancel(false)` also cancels a future that the task returned, which is no failure.
      if (!(stop.error instanceof CancellationError)) report(stop.error);
    } else if (this.#failFast) {
      observe(future); // The scope throws the error, so it is no unhandled rejection.
      this.#scope.fail(stop.error);
      fail(future, stop.error);
    } else this.#hasFailed = true;
  }

  onEnd(value: T): void {
    const stop = this.#job.stopping?.stop;
    if (!stop) {
      if (!succeed(this.#future, value)) guard(() => this.onLateResult(value));
    } else if (this.#hasFailed && !fail(this.#future, stop.error)) {
      // It was cancelled while it waited for its children.
      report(stop.error);
    }
  }

  onLateResult(value: T): void {
    this.#settings.onLateResult?.(value);
  }
}
