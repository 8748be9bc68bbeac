import type { NamedRate } from "../quotas/mod.ts";
import type { CapLeft, Use } from "./_protocol.ts";
import { LOG_ENTRIES } from "./_script.ts";

/** Keeps a share such as a third of 9,999 from being rounded down. */
export const EPSILON = 1e-6;

/** For how many ms an idle key keeps what Redis said, and so its burst in an outage. */
const IDLE_TTL = 300_000;

/**
 * One process's part of a cap, such as a daily one, while it cannot reach Redis. It
 * knows what the cap had left, and what the process has used that has not been reported
 * to Redis yet.
 */
export class CapShare {
  /** Which of the quotas it is. */
  readonly index: number;
  readonly #rate: NamedRate;
  readonly #share: number;
  /** What Redis last said, with its times on our clock. */
  #left: (CapLeft & { readonly receivedAt: number }) | undefined;
  /** How many permits this process has used in an outage since then. */
  #used = 0;
  /** The permits that Redis has not been told of, by their time of use, rounded up to an entry of its log. */
  readonly #unreported = new Map<number, number>();

  constructor(index: number, rate: NamedRate, share: number) {
    this.index = index;
    this.#rate = rate;
    this.#share = share;
  }

  /** Since when the cap has been saving up a burst, if Redis has said so. */
  get savingSince(): number | undefined {
    return this.#left?.next;
  }

  /**
   * The time from which this object may be forgotten, which is when all of these hold:
   *
   * - No unreported use would still count.
   * - The cap covers what has been used. A new object would know nothing of the cap, and let a
   *   process in an outage spend its share of the average rate, which is safe only from then.
   * - The key has been idle for `IDLE_TTL`, or for a period.
   */
  get evictableAt(): number {
    const { per } = this.#rate;
    const unreportedUntil = Math.max(...this.#unreported.keys()) + per;
    if (!this.#left) return unreportedUntil;
    return Math.max(
      unreportedUntil,
      this.#coveredAt(this.#used, this.#left),
      this.#left.receivedAt + Math.min(IDLE_TTL, per),
    );
  }

  /**
   * When the cap has enough for this process to use `count` permits. Every other process
   * may use as much of its share, so the cap must cover `count / share`. What it had left
   * covers a part, and the rest comes back at its rate from `refillsAt`.
   */
  #coveredAt(count: number, left: CapLeft): number {
    const { per, permits } = this.#rate;
    return left.refillsAt + this.#excess(count, left) * per / permits;
  }

  #excess(count: number, { remaining }: CapLeft): number {
    return count / this.#share - remaining;
  }

  /** Notes what Redis says the cap has left. `offset` is our time minus Redis's. */
  update(
    { remaining, refillsAt, next }: CapLeft,
    offset: number,
    now: number,
  ): void {
    this.#used = 0;
    this.#left = {
      remaining,
      refillsAt: refillsAt + offset,
      next: next + offset,
      receivedAt: now,
    };
  }

  /** How long `cost` must wait to be within the share. Zero or less means not at all. */
  waitFor(cost: number, now: number): number {
    if (!this.#left || cost === 0) return 0;
    const count = this.#used + cost;
    if (this.#excess(count, this.#left) < EPSILON) return 0;
    return this.#coveredAt(count, this.#left) - now;
  }

  /** `count` permits were used in an outage at `time`, or were given back if that is negative. */
  use(count: number, time: number): void {
    const width = this.#rate.per / LOG_ENTRIES;
    this.#used = Math.max(0, this.#used + count);
    this.addUnreported(count, Math.ceil(time / width) * width);
    for (const at of this.#unreported.keys()) {
      if (at + this.#rate.per > time) break;
      this.#unreported.delete(at);
    }
  }

  addUnreported(count: number, at: number): void {
    const sum = (this.#unreported.get(at) ?? 0) + count;
    if (sum > 0) this.#unreported.set(at, sum);
    else this.#unreported.delete(at);
  }

  /** Gives what Redis has not been told, and forgets it. */
  takeUnreported(): Use[] {
    const uses = [...this.#unreported].map(([at, count]) => ({ at, count }));
    this.#unreported.clear();
    return uses;
  }
}
