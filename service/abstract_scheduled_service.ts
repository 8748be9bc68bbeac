import { checkFunction, checkObject, refuse } from "../core/_check.ts";
import {
  type Duration,
  toDelay,
  toMillis,
  toPositiveMillis,
} from "../core/duration.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Rhythm } from "../future/engine/mod.ts";
import {
  HookedService,
  HOOKS,
  type Hooks,
  PREPARE,
} from "./_hooked_service.ts";
import {
  type IterationSettings,
  prepareIterations,
} from "./_run_on_schedule.ts";
import type { HookedServiceOptions, ServiceContext } from "./service.ts";

/** Options of a scheduled service. Give exactly one of the first three. */
export interface ScheduledServiceOptions extends HookedServiceOptions {
  /** The time from one start to the next. Missed starts are skipped. */
  fixedRate?: Duration | undefined;
  /** The time from one iteration's end to the next one's start. */
  fixedDelay?: Duration | undefined;
  /**
   * Like `fixedDelay`, but called for each delay. A negative delay counts as 0.
   * If this function throws, the service fails.
   */
  nextDelay?: (() => Duration) | undefined;
  /** The wait before the first iteration. Default: one period or delay. */
  initialDelay?: Duration | undefined;
  /**
   * Fails an iteration that takes longer with `TimeoutError`, and aborts its
   * signal. The next iteration still waits for it to end. So does a stop, within
   * the default grace of 10 s. What it throws after its timeout goes to the error
   * handler, unless the abort caused that error.
   */
  iterationTimeout?: Duration | undefined;
  /**
   * Whether a failed iteration fails the service, or only goes to the error
   * handler. Default: `"fail"`.
   */
  onError?: "fail" | "continue" | undefined;
}

function toRhythm(options: ScheduledServiceOptions): Rhythm {
  const given = (["fixedRate", "fixedDelay", "nextDelay"] as const)
    .filter((key) => options[key] !== undefined);
  if (given.length !== 1) {
    throw new TypeError(
      "Cannot accept options: give one of fixedRate, fixedDelay and " +
        `nextDelay, not ${given.join(" and ") || "none"}`,
    );
  }
  const key = given[0]!;
  if (key === "nextDelay") {
    const nextDelay = options.nextDelay!;
    checkFunction(key, nextDelay);
    return () => toDelay("nextDelay()", nextDelay());
  }
  const ms = toPositiveMillis(key, options[key]!);
  return key === "fixedRate" ? ms : () => ms;
}

function toSettings(options: ScheduledServiceOptions): IterationSettings {
  const { iterationTimeout = Infinity, onError = "fail" } = options;
  const { initialDelay, scheduler = SYSTEM } = options;
  if (onError !== "fail" && onError !== "continue") {
    refuse("onError", onError, '"fail" or "continue"');
  }
  const rhythm = toRhythm(options);
  const first = initialDelay === undefined
    ? rhythm
    : toMillis("initialDelay", initialDelay);
  return {
    rhythm,
    initialDelay: typeof first === "number" ? () => first : first,
    timeout: toPositiveMillis("iterationTimeout", iterationTimeout),
    keepGoing: onError === "continue",
    scheduler,
  };
}

/**
 * A service that runs an iteration on a schedule. Iterations never overlap. It
 * follows the rules of {@linkcode createService}.
 *
 * The class inherits {@linkcode AbstractService.prototype.start start},
 * {@linkcode AbstractService.prototype.stop stop},
 * {@linkcode AbstractService.prototype.state state},
 * {@linkcode AbstractService.prototype.name name} and the other members of
 * {@linkcode AbstractService}. Its constructor takes
 * {@linkcode ServiceOptions.name name} and
 * {@linkcode HookedServiceOptions.stopTimeout stopTimeout}, beside the
 * schedule of {@linkcode ScheduledServiceOptions}.
 *
 * If the scheduler refuses the first timer, the service goes straight from
 * STARTING to FAILED.
 *
 * @example
 * ```ts
 * import { AbstractScheduledService } from "@belay/concurrent/service";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * class Sweeper extends AbstractScheduledService {
 *   sweeps = 0;
 *   protected runOneIteration() {
 *     this.sweeps++;
 *   }
 * }
 *
 * const scheduler = new FakeScheduledExecutor();
 * await using sweeper = new Sweeper({ fixedRate: { minutes: 5 }, scheduler });
 * await sweeper.start();
 * scheduler.tick({ hours: 1 });
 * assertEquals(sweeper.sweeps, 12);
 * ```
 */
export abstract class AbstractScheduledService extends HookedService {
  readonly #settings: IterationSettings;

  /**
   * Makes a NEW service.
   *
   * @param options Its schedule, its name, and a limit on its stop.
   */
  constructor(options: ScheduledServiceOptions) {
    checkObject("options", options);
    super(options);
    this.#settings = toSettings(options);
  }

  /**
   * Prepares the service, which becomes RUNNING when this hook has finished.
   */
  protected startUp(_context: ServiceContext): unknown {
    return undefined;
  }

  /**
   * Runs one iteration. Each iteration has its own signal, which aborts on a
   * stop, a timeout or a failure. The iteration lasts until each call that is
   * given that signal has ended. A clean-up that you pass to `defer` runs when
   * the service ends, not when the iteration ends.
   */
  protected abstract runOneIteration(context: ServiceContext): unknown;

  /** Runs once if `startUp` succeeded, after the last iteration. */
  protected shutDown(): unknown {
    return undefined;
  }

  /** @ignore @internal */
  [HOOKS](): Hooks {
    const iteration = (own: ServiceContext) => this.runOneIteration(own);
    // `PREPARE` sets the first timer, and makes the function that the `run` hook then calls.
    let run: () => PromiseLike<void>;
    return {
      start: (context) => this.startUp(context),
      [PREPARE]: (context, job) =>
        run = prepareIterations(job, iteration, this.#settings, context),
      run: () => run(),
      stop: () => this.shutDown(),
    };
  }
}
