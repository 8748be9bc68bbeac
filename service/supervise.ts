import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { type Backoff, delayAfter, toBackoff } from "../core/_backoff.ts";
import {
  checkCount,
  checkFunction,
  checkOptional,
  checkScheduler,
} from "../core/_check.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { notify } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import { checkNewService } from "./_check_service.ts";
import { reportFailure, reportFor } from "./_failure.ts";
import { type ServiceStatus, STATUS, statusOf } from "./_status.ts";
import { AbstractService } from "./abstract_service.ts";
import type { Service, ServiceOptions } from "./service.ts";

/** Options for {@linkcode supervise}. */
export interface SuperviseOptions extends ServiceOptions {
  /** The delay before the first restart. It then doubles. Default: 100 ms. */
  minDelay?: Duration | undefined;
  /** The longest delay, jitter included. Default: 30 s, or `minDelay` if that is longer. */
  maxDelay?: Duration | undefined;
  /** The share, 0 to 1, by which a delay may vary either way. Default: 0.2. */
  jitter?: number | undefined;
  /** How many restarts in a row are allowed. Default: 10. */
  maxRestarts?: number | undefined;
  /**
   * An instance that works this long resets the count of restarts and the delay.
   * The time that it takes to start and to stop does not count. Default: 60 s.
   */
  resetAfter?: Duration | undefined;
  /**
   * Called before each restart. `attempt` counts the failures in a row, and
   * `delay` is the wait in milliseconds.
   */
  onRestart?:
    | ((event: { error: unknown; attempt: number; delay: number }) => void)
    | undefined;
  /** Measures the delays. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

interface Policy {
  readonly backoff: Backoff;
  readonly maxRestarts: number;
  readonly resetAfter: number;
  readonly onRestart: SuperviseOptions["onRestart"];
  readonly scheduler: ScheduledExecutor;
}

function toPolicy(options: SuperviseOptions): Policy {
  const { maxRestarts = 10, resetAfter = 60e3 } = options;
  const { onRestart, scheduler = SYSTEM } = options;
  checkCount("maxRestarts", maxRestarts, 0);
  checkOptional("onRestart", onRestart, "function");
  checkScheduler(scheduler);
  return {
    backoff: toBackoff(options),
    maxRestarts,
    resetAfter: toMillis("resetAfter", resetAfter),
    onRestart,
    scheduler,
  };
}

class Supervisor extends AbstractService {
  readonly #factory: () => Service;
  readonly #policy: Policy;
  #instance: Service | undefined;
  /** Whether it is in the delay before a restart. */
  #isInBackoff = false;
  #timer: Timer | undefined;
  #restarts = 0;
  #isBetweenInstances = false;
  #hasFinished: boolean | undefined;
  /** The listener of a supervisor around this one, if there is one. */
  #onWindDown: (() => void) | undefined;
  /** Every instance starts in the context of the call that started the first. */
  #context: AsyncContext;

  constructor(factory: () => Service, options: SuperviseOptions) {
    super(options);
    this.#factory = factory;
    this.#policy = toPolicy(options);
  }

  protected doStart(): void {
    this.#context = captureContext();
    this.#startInstance();
  }

  #startInstance(): void {
    let instance: Service;
    try {
      instance = this.#factory();
      checkNewService("the factory's result", instance);
    } catch (error) {
      return this.#onFailure(error);
    }
    const { scheduler, resetAfter } = this.#policy;
    let runningSince = Infinity;
    // The instance's work ends when it winds down, stops or fails. The first of those counts,
    // so that the time that it takes to stop does not.
    const onWorkEnded = () => {
      if (scheduler.now() - runningSince >= resetAfter) this.#restarts = 0;
      runningSince = Infinity;
      // An outer supervisor is told too, unless this one will restart the instance.
      if (this[STATUS]().isWindingDown) this.#onWindDown?.();
    };
    this.#instance = instance;
    statusOf(instance).onWindDown(onWorkEnded);
    instance.addListener({
      running: () => {
        this.#isBetweenInstances = false;
        runningSince = scheduler.now();
        if (this.state() === "STARTING") this.notifyStarted();
      },
      stopping: onWorkEnded,
      terminated: (from) => {
        this.#hasFinished = statusOf(instance).hasFinished ??
          (from !== "STOPPING" && from !== "NEW");
        this.notifyStopped();
      },
      failed: (_, cause) => {
        onWorkEnded();
        this.#onFailure(cause);
      },
    });
    // The factory itself may have stopped the supervisor.
    if (this.state() === "STOPPING") instance.stopAsync();
    else instance.startAsync();
  }

  protected doStop(): void {
    if (!this.#isInBackoff) return void this.#instance?.stopAsync();
    this.#timer?.cancel();
    this.notifyStopped();
  }

  protected override doCancelStart(): void {
    this.doStop();
  }

  override [STATUS](): ServiceStatus {
    const inner = statusOf(this.#instance);
    // An instance that has thrown is replaced once it has ended.
    const willRestart = inner.pendingFailure !== undefined &&
      this.#restarts < this.#policy.maxRestarts;
    return {
      ...inner,
      hasFinished: this.#hasFinished,
      isWindingDown: !willRestart &&
        (inner.isWindingDown || this.#instance?.state() === "STOPPING"),
      isRestarting: (this.#isBetweenInstances || willRestart) &&
        (this.isRunning() || this.state() === "STARTING"),
      onWindDown: (listener) => this.#onWindDown = listener,
      giveUp: super[STATUS]().giveUp,
    };
  }

  #onFailure(error: unknown): void {
    const { maxRestarts, backoff, onRestart, scheduler } = this.#policy;
    if (this.state() === "STOPPING" || this.#restarts >= maxRestarts) {
      // Every instance's error goes to the error handler, even the last, which a listener
      // may get too. `reportFailure` keeps `notifyFailed` from reporting it a second time.
      reportFailure(this, error);
      return this.notifyFailed(error);
    }
    this.#instance = undefined;
    this.#isBetweenInstances = true;
    const attempt = ++this.#restarts;
    const delay = delayAfter(backoff, attempt, clockOf(scheduler));
    const restart = () => {
      this.#isInBackoff = false;
      runInContext(this.#context, () => this.#startInstance());
    };
    try {
      this.#isInBackoff = true;
      this.#timer = startTimer(scheduler, restart, delay, this);
      notify(onRestart, { error, attempt, delay });
    } catch (schedulerError) {
      this.notifyFailed(schedulerError);
    }
    reportFor(this, error);
  }
}

/**
 * Makes a supervisor: a service that replaces another service when it fails.
 * Each service that `factory` makes is an instance.
 *
 * The supervisor becomes RUNNING when an instance first does, and stays RUNNING
 * across restarts. When an instance fails, even while starting, its error goes
 * to the error handler. A new instance starts after an exponential backoff.
 * When the restarts run out, the supervisor fails with the last error, which goes
 * to the error handler like the others, even if a listener gets it too.
 * When an instance ends cleanly, the supervisor ends too.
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
