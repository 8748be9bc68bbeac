import { show } from "../../core/_show.ts";
import { notify } from "../../core/error_handler.ts";
import type { RejectedError } from "../../task/rejected_error.ts";
import { Breaker, type Effect } from "../breaker/mod.ts";
import type { Plan } from "../plans/mod.ts";
import { refusal } from "./_refusals.ts";

/** How an upstream, or one key of it, is doing. */
export type State = "up" | "paused" | "down";

/** A server's breaker, with the errors behind its decisions. */
export class Health {
  readonly breaker: Breaker;
  readonly #plan: Plan;
  /** The last failure that counted for the breaker. */
  #lastFailure: unknown;
  #announced: State = "up";
  /** The errors of the time limits that have been counted. */
  readonly #countedLimits = new WeakSet<object>();

  constructor(plan: Plan) {
    this.#plan = plan;
    this.breaker = new Breaker(plan.failures, plan.cooldown);
  }

  /** Whether it is up, and `onStateChange` has not last been told otherwise. */
  get isCalm(): boolean {
    return !this.breaker.isDown && this.#announced === "up";
  }

  /** Has `judge` show the breaker a failure, and keeps `error` if it counted. */
  count(error: unknown, judge: (breaker: Breaker) => Effect): Effect {
    const effect = judge(this.breaker);
    if (effect !== "nothing") this.#lastFailure = error;
    return effect;
  }

  /** The same for a time limit, which counts once however many attempts it cuts. */
  countLimit(error: object, judge: (breaker: Breaker) => Effect): Effect {
    if (this.#countedLimits.has(error)) return "nothing";
    const effect = this.count(error, judge);
    if (effect !== "nothing") this.#countedLimits.add(error);
    return effect;
  }

  /** Tells `onStateChange` the state of the calls with no key, if it has changed. */
  announce(state: State, pauseError: unknown): void {
    if (state === this.#announced) return;
    this.#announced = state;
    const error = state === "down" ? this.#lastFailure : pauseError;
    const hasError = state !== "up" && error !== undefined;
    notify(this.#plan.onStateChange, hasError ? { state, error } : { state });
  }

  /** The error of a call that the breaker shuts out. */
  downError(now: number, running: number): RejectedError {
    const cause = this.#lastFailure;
    const reason = !this.breaker.looksDown(now)
      ? `calls like this one keep failing, most recently with ${show(cause)}`
      : running >= this.#plan.concurrency
      ? `it is down, and running attempts hold all the slots (concurrency is ${running}), so no probe can start`
      : `it is down, after ${show(cause)}`;
    return refusal(this.#plan, "down", reason, { cause });
  }
}
