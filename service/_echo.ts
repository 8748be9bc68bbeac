import { timersAreReal } from "../core/_system_timer.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { PLATFORM } from "../core/system_scheduler.ts";

/** For how many ms a repeat of a signal is the same request. */
const WINDOW = 500;

/** A launcher passes a signal on within this many ms, as a rule. */
const USUAL_LAG = 100;

/**
 * Tells a repeated signal from a second one. Ctrl-C goes to a whole process
 * group, and a launcher in that group then sends it to its child again.
 */
export class Echo {
  readonly #signal: string;
  #isOpen = true;
  #timer: Timer | undefined;
  /** Whether an echo may well be on its way, to kill a process with no handler. */
  #isDue: boolean;
  #onSafe: (() => void) | undefined;

  /** `signal` has just come for the first time. */
  constructor(signal: string, clock: ScheduledExecutor) {
    this.#signal = signal;
    this.#isDue = clock === PLATFORM && timersAreReal();
    // Two timers in turn, not a reading of the clock: if a clean-up blocks the
    // thread, the echo that came meanwhile is still read before the second rings.
    const closeEchoWindow = () => this.#isOpen = false;
    const awaitEcho = () => {
      this.#timer = startTimer(
        clock,
        closeEchoWindow,
        WINDOW - USUAL_LAG,
        this,
      );
      this.#pass();
    };
    this.#timer = startTimer(clock, awaitEcho, USUAL_LAG, this);
  }

  /** Whether `signal` only repeats the first. */
  absorbs(signal: string): boolean {
    if (!this.#isOpen || signal !== this.#signal) return false;
    this.#pass();
    return true;
  }

  /** Calls `action` once the handlers can go: now, or when the echo is past. */
  whenSafe(action: () => void): void {
    if (this.#isDue) this.#onSafe = action;
    else action();
  }

  /** Clears its timer. */
  close(): void {
    this.#timer?.cancel();
  }

  toString(): string {
    return `after ${this.#signal}`;
  }

  #pass(): void {
    this.#isDue = false;
    this.#onSafe?.();
  }
}
