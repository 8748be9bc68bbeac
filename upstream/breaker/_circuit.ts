/**
 * The states of a circuit breaker. Users see `"down"` only while it is not closed and
 * blames a typical call (`Breaker.looksDown`). Otherwise they see `"up"` or `"paused"`.
 *
 *     closed          → open        `failures` attempts have failed in a row.
 *     open            → half-open   The cooldown has passed, so one probe may start.
 *     half-open       → open        A probe starts.
 *     open, half-open → closed      An attempt that started after the opening succeeds.
 *
 * The next cooldown begins when a probe starts, and not when it fails, so that a probe
 * that hangs does not hold up the next.
 */
export type CircuitState = "closed" | "open" | "half-open";

/** The upstream's `breaker` option. `failures` is `Infinity` if the breaker is off. */
export interface BreakerSettings {
  readonly failures: number;
  readonly cooldown: number;
}

/** The circuit breaker's state machine. It knows nothing of keys, labels or errors. */
export class Circuit {
  readonly #settings: BreakerSettings;
  #isOpen = false;
  #failuresInARow = 0;
  #cooldownEnd = -Infinity;
  #started = 0;
  /** How many attempts had started when it last opened or closed. */
  #attemptsBeforeChange = 0;

  constructor(settings: BreakerSettings) {
    this.#settings = settings;
  }

  /** Whether it is open or half-open, which only the time tells apart. */
  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** How many attempts have started. */
  get started(): number {
    return this.#started;
  }

  stateAt(now: number): CircuitState {
    if (!this.#isOpen) return "closed";
    return now >= this.#cooldownEnd ? "half-open" : "open";
  }

  /** How many ms are left until a probe may start. Zero or less means that one may start now. */
  untilProbe(now: number): number {
    return this.#isOpen ? this.#cooldownEnd - now : 0;
  }

  /** Counts an attempt that starts, and returns its number. */
  nextAttempt(): number {
    return ++this.#started;
  }

  /** Whether the attempt with this number started before the circuit last opened or closed. */
  isStale(attempt: number): boolean {
    return attempt <= this.#attemptsBeforeChange;
  }

  /** A probe has started, which takes the circuit from half-open to open. */
  onProbe(now: number): void {
    this.#cooldownEnd = now + this.#settings.cooldown;
  }

  /** Ends the run of failures, and closes the circuit if it is open. */
  onSuccess(): void {
    this.#failuresInARow = 0;
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#attemptsBeforeChange = this.#started;
  }

  onFailure(): void {
    this.#failuresInARow++;
  }

  /** Opens a closed circuit if enough attempts have failed in a row. Returns whether it did. */
  tryOpen(now: number): boolean {
    const { failures, cooldown } = this.#settings;
    if (this.#isOpen || this.#failuresInARow < failures) return false;
    this.#isOpen = true;
    this.#attemptsBeforeChange = this.#started;
    this.#cooldownEnd = now + cooldown;
    return true;
  }
}
