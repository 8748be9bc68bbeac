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
  readonly #states = new WeakMap<object, S>();
  /** The state on the real timers, which needs no look-up. */
  #real: S | undefined;

  constructor(create: (clock: ScheduledExecutor) => S) {
    this.#create = create;
  }

  get(clock: ScheduledExecutor): S {
    const isSystem = isSystemClock(clock);
    if (isSystem && timersAreReal()) return this.#real ??= this.#create(clock);
    const key = isSystem ? setTimeout : clock;
    let state = this.#states.get(key);
    if (!state) this.#states.set(key, state = this.#create(clock));
    return state;
  }
}
