import {
  checkFunction,
  checkObject,
  checkScheduler,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { printObject } from "../../core/_show.ts";
import { type Duration, toMillis } from "../../core/duration.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { clockOf, SYSTEM } from "../../core/system_scheduler.ts";
import type { Task } from "../../core/task.ts";
import { INSPECT } from "../../future/engine/mod.ts";
import {
  DEFAULTS,
  type Defaults,
  plainSettings,
  type Settings,
  toSettings,
} from "../engine/mod.ts";
import { PerClock } from "../rates/mod.ts";
import type { RunOptions } from "../run_options.ts";
import { FlightCaller, type Flights } from "./_flight.ts";

/** Options for {@linkcode SingleFlight}. */
export interface SingleFlightOptions {
  /**
   * How long work may go on once the caller that started it has left. It is then
   * stopped and reported, and the remaining callers start it afresh. Default: 60 s.
   */
  orphanTimeout?: Duration | undefined;
  /** Measures its times, unless a call has its own. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/**
 * Lets callers share one piece of work while it is in progress, such as the
 * refresh of a token. Nothing is cached once the work has ended.
 *
 * The work has its own signal and no deadline. A caller that aborts or times out
 * leaves at once, and the others go on waiting. When the last caller leaves, the
 * work is stopped, and that caller waits for it to end. Work that hangs while
 * callers keep coming is replaced after `orphanTimeout`.
 *
 * Each test in virtual time has work of its own, so tests can share one of these.
 *
 * @example
 * ```ts
 * import { SingleFlight, sleep } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * let requests = 0;
 * const refreshes = new SingleFlight<string>();
 * const getToken = () =>
 *   refreshes.run(async ({ signal }) => {
 *     await sleep(1, { signal });
 *     return `token ${++requests}`;
 *   });
 * assertEquals(await Promise.all([getToken(), getToken()]), [
 *   "token 1",
 *   "token 1",
 * ]);
 * ```
 */
export class SingleFlight<T> {
  readonly #flightsByClock = new PerClock<Flights<T>>(
    () => new Map(),
    (flights) => flights.size > 0,
  );
  readonly #defaults: Defaults;
  readonly #orphanTimeout: number;
  #plain: Settings | undefined;

  /**
   * Makes an instance with no work in progress. Idle, it holds no resources.
   *
   * @throws {TypeError} If an option has the wrong type.
   * @throws {RangeError} If `orphanTimeout` is negative.
   */
  constructor(options: SingleFlightOptions = {}) {
    checkObject("options", options);
    refuseMisplaced("new SingleFlight", options);
    const { scheduler = SYSTEM, orphanTimeout = 60_000 } = options;
    checkScheduler(scheduler);
    this.#defaults = { ...DEFAULTS, scheduler };
    this.#orphanTimeout = toMillis("orphanTimeout", orphanTimeout);
  }

  get #flights(): Flights<T> {
    return this.#flightsByClock.get(clockOf(this.#defaults.scheduler));
  }

  /**
   * Joins the work that is in progress for `key`, or else starts `task`.
   *
   * Nobody joins work that has been told to stop. Such a call waits for that work
   * to end, within `grace`, and then starts afresh.
   *
   * @param task The work. It is not called if the call joins other work.
   * @param options The key, compared as in a `Map`, and what makes this caller leave.
   * @returns The value of the shared work. It rejects with that work's error.
   * @throws {TypeError} If an argument or an option has the wrong type.
   * @throws {RangeError} If a duration is negative.
   */
  run(task: Task<T>, options?: RunOptions & { key?: unknown }): Promise<T> {
    checkFunction("task", task);
    const settings = options === undefined
      ? this.#plain = plainSettings(this.#defaults, this.#plain)
      : toSettings(options, this.#defaults);
    if (options) refuseMisplaced("SingleFlight.run", options);
    return new FlightCaller(
      task,
      settings,
      options?.key,
      this.#flights,
      this.#orphanTimeout,
    ).start();
  }

  /** @ignore @internal */
  [INSPECT](): string {
    let callers = 0;
    for (const flight of this.#flights.values()) callers += flight.callers.size;
    return printObject("SingleFlight", {
      running: this.#flights.size,
      callers,
    });
  }
}
