import { takeReal } from "../core/_real_timers.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { PLATFORM } from "../core/system_scheduler.ts";

/** For how many ms a repeat of a signal is the same request. */
const WINDOW = 500;

/** A launcher passes a signal on within this many ms, as a rule. */
const USUAL_LAG = 100;

const startRealTimer = /* @__PURE__ */ takeReal("Timeout");

/**
 * Tells a repeated signal from a second one. Ctrl-C goes to a whole process
 * group, and a launcher in that group then sends it to its child again.
 */
export class Echo {
  readonly #signal: string;
  #isOpen = true;
  #timer: Timer | undefined;
  /** It is there while an echo may well be on its way. It clears that timer. */
  #stopExpecting: (() => void) | undefined;
  #onSafe: (() => void) | undefined;

  /** `signal` has just come for the first time. */
  constructor(signal: string, clock: ScheduledExecutor) {
    this.#signal = signal;
    if (clock === PLATFORM) {
      this.#stopExpecting = startRealTimer(() => this.#pass(), USUAL_LAG);
    }
    // Two timers in turn, not a reading of the clock: if a clean-up blocks the
    // thread, the echo that came meanwhile is still read before the second rings.
    const closeWindow = () => this.#isOpen = false;
    const passHalfWindow = () => {
      this.#timer = startTimer(clock, closeWindow, WINDOW / 2, this);
    };
    this.#timer = startTimer(clock, passHalfWindow, WINDOW / 2, this);
  }

  /** Whether `signal` only repeats the first. */
  absorbs(signal: string): boolean {
    if (!this.#isOpen || signal !== this.#signal) return false;
    this.#pass();
    return true;
  }

  /**
   * Calls `action` once the handlers can go: now, or when the echo is past. One
   * that found no handler would kill the process, whatever its exit code.
   */
  whenSafe(action: () => void): void {
    if (this.#stopExpecting) this.#onSafe = action;
    else action();
  }

  /** Clears its timers. */
  close(): void {
    this.#stopExpecting?.();
    this.#timer?.cancel();
  }

  toString(): string {
    return `after ${this.#signal}`;
  }

  #pass(): void {
    this.#stopExpecting?.();
    this.#stopExpecting = undefined;
    this.#onSafe?.();
  }
}
