import { notify } from "../core/error_handler.ts";
import { Breaker } from "./_breaker.ts";
import type { Plan } from "./_plan.ts";

/** Whether an upstream is up, paused or down, and the errors that made it so. */
export class Health {
  readonly breaker: Breaker;
  /** The last failure that counted for the breaker. */
  lastFailure: unknown;
  pausedUntil = -Infinity;
  readonly #onStateChange: Plan["onStateChange"];
  #pauseError: unknown;
  #announced: "up" | "paused" | "down" = "up";
  /** The errors of the time limits that have been counted. */
  readonly #countedLimits = new WeakSet<object>();

  constructor({ failures, cooldown, onStateChange }: Plan) {
    this.breaker = new Breaker(failures, cooldown);
    this.#onStateChange = onStateChange;
  }

  /**
   * Gives the state, and announces it if it has changed. A pause has no timer of
   * its own, so its end is announced only when somebody next looks.
   */
  look(now: number): "up" | "paused" | "down" {
    const state = this.breaker.isDown
      ? "down"
      : now < this.pausedUntil
      ? "paused"
      : "up";
    if (state === this.#announced) return state;
    this.#announced = state;
    const error = state === "down" ? this.lastFailure : this.#pauseError;
    const hasError = state !== "up" && error !== undefined;
    notify(this.#onStateChange, hasError ? { state, error } : { state });
    return state;
  }

  /** Whether neither a pause nor the breaker holds an attempt back at `now`. */
  allowsAttempt(now: number): boolean {
    return now >= this.pausedUntil && this.breaker.waitFor(now) <= 0;
  }

  /** Pauses until `time`, unless it is paused for longer. Gives whether it did. */
  pause(time: number, error: unknown): boolean {
    if (time <= this.pausedUntil) return false;
    this.pausedUntil = time;
    this.#pauseError = error;
    return true;
  }

  /** An attempt of the breaker's `era` has failed. */
  onFailure(era: number, error: unknown, now: number): void {
    if (this.breaker.onFailure(era, now)) this.lastFailure = error;
  }

  /** A time limit has cut an attempt. One limit counts once, however many it cuts. */
  onTimeLimit(era: number, error: object, now: number): void {
    if (this.#countedLimits.has(error)) return;
    if (!this.breaker.onFailure(era, now)) return;
    this.#countedLimits.add(error);
    this.lastFailure = error;
  }
}
