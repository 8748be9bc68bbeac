import { unreplaced } from "../../core/_real_timers.ts";
import { timersAreReal } from "../../core/_system_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { isSystemClock } from "../../core/system_scheduler.ts";

/**
 * Keeps a limiter's state apart for each clock, so that a shared limiter starts
 * afresh in each test. Each set of global fake timers counts as a clock, since a
 * waiter that a test leaves on them is never woken once they are gone.
 */
export class PerClock<S extends object> {
  readonly #create: (clock: ScheduledExecutor) => S;
  readonly #isBusy: ((state: S) => boolean) | undefined;
  readonly #states = new WeakMap<object, S>();
  /** The global timers when the limiter was made. Outside tests, the real ones. */
  readonly #homeTimers: unknown = unreplaced(setTimeout);
  /** The state on those timers, which needs no look-up. */
  #home: S | undefined;

  /**
   * @param create Makes a clock's state.
   * @param isBusy Whether a state has work in progress. A busy home state is used even
   * if the global timers have changed. A monitoring tool that wraps `setTimeout` looks
   * just like a fake, and a fresh state would let a second task past a limit of one.
   */
  constructor(
    create: (clock: ScheduledExecutor) => S,
    isBusy?: (state: S) => boolean,
  ) {
    this.#create = create;
    this.#isBusy = isBusy;
  }

  get(clock: ScheduledExecutor): S {
    const home = this.#home;
    let key: object = clock;
    if (isSystemClock(clock)) {
      if (home && this.#isBusy?.(home)) return home;
      key = unreplaced(setTimeout);
      if (key === this.#homeTimers) {
        return this.#home ??= this.#create(clock);
      }
    }
    let state = this.#states.get(key);
    if (!state) this.#states.set(key, state = this.#create(clock));
    return state;
  }
}

/**
 * A {@linkcode PerClock} for a state whose queue waits on a timer. A waiter that a test has
 * left on fake timers would keep it busy for good, so only work on real timers counts.
 */
export function perClockOfTimers<S extends object>(
  create: (clock: ScheduledExecutor) => S,
  isBusy: (state: S) => boolean,
): PerClock<S> {
  return new PerClock(create, timersAreReal() ? isBusy : undefined);
}
