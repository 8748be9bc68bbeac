import {
  checkCount,
  checkFunction,
  checkScheduler,
  checkType,
  refuse,
} from "../core/_check.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { report } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import { checkNewService } from "./_check_service.ts";
import { reportFailure } from "./_failure.ts";
import { AbstractService } from "./abstract_service.ts";
import type { Service, ServiceOptions } from "./service.ts";

/** Options for {@linkcode supervise}. */
export interface SuperviseOptions extends ServiceOptions {
  /** The delay before the first restart. It then doubles. Default: 100 ms. */
  minDelay?: Duration | undefined;
  /** The longest delay, jitter included. Default: 30 s. */
  maxDelay?: Duration | undefined;
  /** The share, 0 to 1, by which a delay may vary either way. Default: 0.2. */
  jitter?: number | undefined;
  /** How many restarts in a row are allowed. Default: 10. */
  maxRestarts?: number | undefined;
  /** Running this long resets the count and the delay. Default: 60 s. */
  resetAfter?: Duration | undefined;
  /** Measures the delays. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

function toPolicy(options: SuperviseOptions) {
  const { minDelay = 100, maxDelay = 30e3, resetAfter = 60e3 } = options;
  const { jitter = 0.2, maxRestarts = 10, scheduler = SYSTEM } = options;
  checkType("jitter", jitter, "number");
  if (!(jitter >= 0 && jitter <= 1)) {
    refuse("jitter", jitter, "from 0 to 1", RangeError);
  }
  checkCount("maxRestarts", maxRestarts, 0);
  checkScheduler(scheduler);
  const min = toMillis("minDelay", minDelay);
  const max = toMillis("maxDelay", maxDelay);
  return {
    maxRestarts,
    scheduler,
    resetAfter: toMillis("resetAfter", resetAfter),
    delay(restarts: number): number {
      const base = Math.min(max, min && min * 2 ** restarts);
      return Math.min(max, base * (1 + jitter * (1 - 2 * Math.random())));
    },
  };
}

class Supervisor extends AbstractService {
  readonly #factory: () => Service;
  readonly #policy: ReturnType<typeof toPolicy>;
  #instance: Service | undefined;
  #timer: Timer | undefined;
  #restarts = 0;

  constructor(factory: () => Service, options: SuperviseOptions) {
    super(options);
    this.#factory = factory;
    this.#policy = toPolicy(options);
  }

  protected doStart(): void {
    this.#timer = undefined;
    let instance;
    try {
      instance = this.#factory();
      checkNewService("the factory's result", instance);
    } catch (error) {
      return this.#onFailure(error);
    }
    const { scheduler, resetAfter } = this.#policy;
    let runningSince = Infinity;
    this.#instance = instance;
    instance.addListener({
      running: () => {
        runningSince = scheduler.now();
        if (this.state() === "STARTING") this.notifyStarted();
      },
      terminated: () => this.notifyStopped(),
      failed: (_, cause) => {
        if (scheduler.now() - runningSince >= resetAfter) this.#restarts = 0;
        this.#onFailure(cause);
      },
    });
    // The factory itself may have stopped the supervisor.
    if (this.state() === "STOPPING") instance.stopAsync();
    else instance.startAsync();
  }

  protected doStop(): void {
    if (!this.#timer) return void this.#instance?.stopAsync();
    this.#timer.cancel();
    this.notifyStopped();
  }

  protected override doCancelStart(): void {
    this.doStop();
  }

  #onFailure(cause: unknown): void {
    const { maxRestarts, delay, scheduler } = this.#policy;
    this.#instance = undefined;
    if (this.state() === "STOPPING" || this.#restarts >= maxRestarts) {
      reportFailure(this, cause);
      return this.notifyFailed(cause);
    }
    const restart = () => this.doStart();
    try {
      this.#timer =
        startTimer(scheduler, restart, delay(this.#restarts++), this) ??
          { cancel() {} };
    } catch (error) {
      this.notifyFailed(error);
    }
    report(cause);
  }
}

/**
 * A service that keeps one instance of another running.
 *
 * It is RUNNING once an instance first is, and stays so across restarts. Each
 * failure, even one to start, goes to the error handler, and the instance is
 * replaced after a doubling delay. It fails with the last cause when restarts
 * run out, and ends when an instance ends cleanly.
 *
 * @example
 * ```ts
 * import { createService, setErrorHandler, supervise } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const previous = setErrorHandler(() => {});
 * let attempts = 0;
 * const connect = () =>
 *   createService({
 *     start() {
 *       if (++attempts < 3) throw new Error("refused");
 *     },
 *   });
 *
 * await using link = supervise(connect, { name: "link", minDelay: 1 });
 * await link.start();
 * assertEquals(attempts, 3);
 * setErrorHandler(previous);
 * ```
 *
 * @param factory Makes a NEW service. A throw counts as a failed instance.
 * @param options Its name and the policy for restarts.
 * @returns A NEW service.
 */
export function supervise(
  factory: () => Service,
  options: SuperviseOptions = {},
): Service {
  checkFunction("factory", factory);
  return new Supervisor(factory, options);
}
