/** The balance at the start, which is also the most that can be saved up. */
const MAX_BALANCE = 10;

/** Five times 0.2 must pay for a retry, whatever the rounding. */
const ROUNDING = 1e-9;

/**
 * Keeps retries to a share of the calls, so that they cannot multiply the load
 * on a server in trouble. It reads no clock: it is given the time.
 *
 * Each call adds its share, each second adds 1, and each retry takes 1.
 */
export class Budget {
  readonly #perCall: number;
  #balance = MAX_BALANCE;
  #countedAt = -Infinity;

  constructor(perCall: number) {
    this.#perCall = perCall;
  }

  onCall(): void {
    this.#add(this.#perCall);
  }

  /** Pays for one retry if it can, and gives whether it did. */
  trySpend(now: number): boolean {
    if (this.#perCall === Infinity) return true;
    this.#add((now - this.#countedAt) / 1000);
    this.#countedAt = now;
    if (this.#balance < 1 - ROUNDING) return false;
    this.#balance--;
    return true;
  }

  #add(amount: number): void {
    this.#balance = Math.min(MAX_BALANCE, this.#balance + amount);
  }
}
