import { notify } from "../../core/error_handler.ts";
import type { UpstreamPlan } from "../plans/mod.ts";

/** The longest pause that a call waits out without `waitForReady`, in ms. */
export const LONGEST_PAUSE = 3_600_000;

/**
 * Until when the calls of one key must wait. A pause has no timer of its own,
 * so its end is noticed only when something next happens.
 */
export class Pause {
  /** Whether one has begun, and its end has not been noticed yet. */
  isOn = false;
  until = -Infinity;
  /** The error that caused it, unless only another process saw that. */
  error: unknown;
  readonly #key: string | undefined;
  readonly #plan: UpstreamPlan;

  constructor(key: string | undefined, plan: UpstreamPlan) {
    this.#key = key;
    this.#plan = plan;
  }

  /** The `cause` for a call that is refused during it. */
  get cause(): ErrorOptions | undefined {
    return this.error === undefined ? undefined : { cause: this.error };
  }

  /** Moves its end to `until`, which may be earlier than before. */
  set(until: number, now: number, error?: unknown): void {
    this.endIfOver(now);
    this.until = until;
    if (until <= now) return this.endIfOver(now);
    if (error !== undefined) this.error = error;
    if (this.isOn) return;
    this.isOn = true;
    this.#announce({ state: "paused", ...error !== undefined && { error } });
  }

  endIfOver(now: number): void {
    if (!this.isOn || now < this.until) return;
    this.isOn = false;
    this.error = undefined;
    this.#announce({ state: "up" });
  }

  // With no key, a pause is part of the upstream's own state, which its account announces.
  #announce(event: { state: "up" | "paused"; error?: unknown }): void {
    const key = this.#key;
    if (key !== undefined) notify(this.#plan.onStateChange, { ...event, key });
  }
}
