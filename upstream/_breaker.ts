/**
 * Decides when an upstream is down. It is arithmetic alone, on the times it is
 * given.
 *
 * Each change between up and down begins a new era. An attempt counts only in
 * the era in which it started, so old news never undoes a newer decision.
 */
export class Breaker {
  isDown = false;
  readonly #threshold: number;
  readonly #cooldown: number;
  #era = 0;
  #failuresInRow = 0;
  #nextProbe = 0;

  constructor(threshold: number, cooldown: number) {
    this.#threshold = threshold;
    this.#cooldown = cooldown;
  }

  /** How long the next attempt must wait from `now`. Zero or less means not at all. */
  waitFor(now: number): number {
    return this.isDown ? this.#nextProbe - now : 0;
  }

  /** Notes that an attempt starts, and gives its era. */
  start(now: number): number {
    // The cooldown counts from here, so a probe that hangs holds up no other.
    if (this.isDown) this.#nextProbe = now + this.#cooldown;
    return this.#era;
  }

  /** The server has answered an attempt of `era`. */
  onAnswer(era: number): void {
    if (era !== this.#era) return;
    this.#failuresInRow = 0;
    if (this.isDown) this.#flip();
  }

  /** An attempt of `era` has failed. Gives whether that counted. */
  onFailure(era: number, now: number): boolean {
    if (era !== this.#era) return false;
    if (!this.isDown && ++this.#failuresInRow >= this.#threshold) {
      this.#nextProbe = now + this.#cooldown;
      this.#flip();
    }
    return true;
  }

  #flip(): void {
    this.isDown = !this.isDown;
    this.#era++;
  }
}
