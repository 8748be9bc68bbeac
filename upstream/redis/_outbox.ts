import type { Charge, Costs } from "../quotas/mod.ts";
import type { Corrections, Entry, Reply, Request } from "./_protocol.ts";

/**
 * What a probe carries in place of corrections. The user's Redis client may keep each command
 * that has timed out, and send them all when it reconnects. Every probe of a long outage would
 * then hold a copy of the corrections, in the client's memory and in that flood.
 */
export const NO_CORRECTIONS: Corrections & Pick<Request, "repeats"> = {
  serial: 0,
  sentAfter: 0,
  unused: [],
  changes: [],
  repeats: [],
};

/** The corrections that Redis has yet to confirm. They go with the process's next request. */
export class Outbox {
  readonly #unused: Entry[] = [];
  readonly #changes: Entry[] = [];
  /** The sets whose request has failed, by their serial numbers. */
  readonly #failed = new Map<number, Corrections>();
  #serial = 0;
  /** How many requests with corrections await their outcome. */
  #awaited = 0;
  /** Redis's time minus ours. It errs on the low side. */
  #clockOffset = 0;

  get isEmpty(): boolean {
    return this.#unused.length + this.#changes.length + this.#failed.size === 0;
  }

  /** Whether Redis has confirmed every correction. */
  get isConfirmed(): boolean {
    return this.isEmpty && this.#awaited === 0;
  }

  addUnused(turns: readonly Entry[]): void {
    for (const { receipt, costs } of turns) {
      if (costs.some((cost) => cost > 0)) this.#unused.push({ receipt, costs });
    }
  }

  /**
   * The charge of an attempt that uses `turn`, which may be larger than its
   * `estimate`. The charge calls `onChange` after each later change.
   */
  charge(turn: Entry, estimate: Costs, onChange: () => void): Charge {
    let current = turn.costs;
    // A refund takes permits out of the log entry of the turn's receipt. The script logs
    // any extra cost under the time at which it hears of it, and not under that receipt.
    // So only the permits that the turn was granted can be given back.
    const returnable = [...current];
    const record = (next: Costs) => {
      const change = next.map((cost, i) =>
        Math.max(cost - current[i]!, -returnable[i]!)
      );
      change.forEach((count, i) => returnable[i]! += Math.min(count, 0));
      current = current.map((cost, i) => cost + change[i]!);
      if (change.every((count) => count === 0)) return false;
      this.#changes.push({ receipt: turn.receipt, costs: change });
      return true;
    };
    record(estimate);
    return {
      kind: "charge",
      replace: (next) => void (record(next) && onChange()),
    };
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  /** Empties it into a request that is sent at `now`. */
  takeAll(now: number): typeof NO_CORRECTIONS {
    if (this.isEmpty) return NO_CORRECTIONS;
    const repeats = [...this.#failed.values()];
    this.#failed.clear();
    this.#awaited++;
    return {
      serial: this.nextSerial(),
      sentAfter: now + this.#clockOffset,
      unused: this.#unused.splice(0),
      changes: this.#changes.splice(0),
      repeats,
    };
  }

  onReply(reply: Reply, request: Request, now: number): void {
    if (request.serial > 0) this.#awaited--;
    this.#clockOffset = reply.now - now;
  }

  /** Its corrections are sent again, since a true cost that was lost would let the quota be exceeded. */
  onFailure(request: Request): void {
    if (request.serial > 0) this.#awaited--;
    for (const set of [...request.repeats, request]) {
      const { serial, sentAfter, unused, changes } = set;
      if (unused.length + changes.length === 0) continue;
      this.#failed.set(serial, { serial, sentAfter, unused, changes });
    }
  }

  /** `request` did arrive after all. */
  onLateReply(reply: Reply, request: Request, now: number): void {
    this.#clockOffset = reply.now - now;
    for (const { serial } of [...request.repeats, request]) {
      this.#failed.delete(serial);
    }
    this.addUnused(reply.turns);
  }
}
