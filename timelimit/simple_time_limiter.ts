import { captureContext } from "../core/_async_context.ts";
import {
  checkExecutor,
  checkFunction,
  checkObject,
  checkOptional,
  checkScheduler,
  checkSignal,
} from "../core/_check.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { nameOf } from "../core/_show.ts";
import { type Duration, toPositiveMillis } from "../core/duration.ts";
import {
  DIRECT,
  type Executor,
  type ScheduledExecutor,
} from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Task } from "../core/task.ts";
import { execute } from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { createProxy } from "./_proxy.ts";
import { ProxyLimits } from "./_proxy_limits.ts";
import { type CallKind, TimedCall } from "./_timed_call.ts";
import type { CallOptions, ProxyOptions, TimeLimiter } from "./time_limiter.ts";

/** Options for {@linkcode SimpleTimeLimiter}. */
export interface SimpleTimeLimiterOptions {
  /** Measures the limits. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
  /**
   * Starts the tasks. Default: the direct executor, so at once. A proxy's
   * methods always run at once.
   */
  executor?: Executor | undefined;
}

/**
 * The {@linkcode TimeLimiter} for asynchronous work.
 *
 * The caller gets its `TimeoutError` on time even if the task ignores its
 * signal. A task that blocks the thread cannot be stopped here, and the call
 * returns that task's result even if it is late.
 *
 * @example
 * ```ts
 * import { SimpleTimeLimiter, sleep, TimeoutError } from "@belay/concurrent";
 * import { assertRejects } from "@std/assert";
 *
 * const limiter = new SimpleTimeLimiter();
 * const call = limiter.callWithTimeout(
 *   ({ signal }) => sleep({ hours: 1 }, { signal }),
 *   5,
 *   { label: "nap" },
 * );
 * await assertRejects(() => call, TimeoutError, "waiting for nap");
 * ```
 */
export class SimpleTimeLimiter implements TimeLimiter {
  readonly #scheduler: ScheduledExecutor;
  readonly #executor: Executor;

  /**
   * Makes a limiter. It holds no resources, so any number of callers may share
   * it.
   */
  constructor(options: SimpleTimeLimiterOptions = {}) {
    checkObject("options", options);
    refuseMisplaced("new SimpleTimeLimiter", options);
    const { scheduler = SYSTEM, executor = DIRECT } = options;
    checkScheduler(scheduler);
    checkExecutor(executor);
    this.#scheduler = scheduler;
    this.#executor = executor;
  }

  /** See {@linkcode TimeLimiter.callWithTimeout}. */
  callWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: CallOptions<T>,
  ): ListenableFuture<T> {
    if (options) refuseMisplaced("callWithTimeout", options, "timeout");
    return this.#call("value", task, timeout, options, options?.signal);
  }

  /** See {@linkcode TimeLimiter.runWithTimeout}. */
  runWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: CallOptions<T>,
  ): ListenableFuture<void> {
    if (options) refuseMisplaced("runWithTimeout", options, "timeout");
    return this.#call("void", task, timeout, options, options?.signal);
  }

  /** See {@linkcode TimeLimiter.callUninterruptiblyWithTimeout}. */
  callUninterruptiblyWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: Omit<CallOptions<T>, "signal">,
  ): Promise<T> {
    if (options) {
      refuseMisplaced("callUninterruptiblyWithTimeout", options, "timeout");
    }
    return this.#call<T>("value", task, timeout, options).then();
  }

  /** See {@linkcode TimeLimiter.runUninterruptiblyWithTimeout}. */
  runUninterruptiblyWithTimeout<T>(
    task: Task<T>,
    timeout: Duration,
    options?: Omit<CallOptions<T>, "signal">,
  ): Promise<void> {
    if (options) {
      refuseMisplaced("runUninterruptiblyWithTimeout", options, "timeout");
    }
    return this.#call<void>("void", task, timeout, options).then();
  }

  /** See {@linkcode TimeLimiter.newProxy}. */
  newProxy<T extends object>(
    target: T,
    timeout: Duration,
    options: ProxyOptions = {},
  ): T {
    if (typeof target !== "function") checkObject("target", target);
    const ms = toPositiveMillis("timeout", timeout);
    checkObject("options", options);
    refuseMisplaced("newProxy", options, "timeout");
    checkOptional("withSignal", options.withSignal, "function");
    checkOptional("onLateResult", options.onLateResult, "function");
    const limits = new ProxyLimits(this.#scheduler, ms, options);
    return createProxy(target, limits) as T;
  }

  #call<T>(
    kind: CallKind,
    task: Task<unknown>,
    timeout: Duration,
    options: CallOptions<never> = {},
    signal?: AbortSignal | null,
  ): ListenableFuture<T> {
    checkFunction("task", task);
    const ms = toPositiveMillis("timeout", timeout);
    checkObject("options", options);
    const { label, onLateResult, abandon = false } = options;
    checkSignal(signal);
    checkOptional("label", label, "string");
    checkOptional("onLateResult", onLateResult, "function");
    checkOptional("abandon", abandon, "boolean");

    const call = new TimedCall<T>(
      kind,
      label ?? nameOf(task),
      signal,
      onLateResult,
      abandon,
    );
    call.limit(this.#scheduler, ms);
    if (this.#executor === DIRECT) call.start(task);
    else {
      const start = () => call.start(task);
      execute(call.future, this.#executor, captureContext(), start);
    }
    return call.future;
  }
}
