import type { Charge, Costs } from "../quotas/mod.ts";
import type { Entry, Request } from "./_protocol.ts";

/** The corrections that a process has yet to send. They go with its next request. */
export class Outbox {
  readonly #unused: Entry[] = [];
  readonly #changes: Entry[] = [];

  get isEmpty(): boolean {
    return this.#unused.length + this.#changes.length === 0;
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
    // Extra costs are logged elsewhere, so only these can be given back.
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

  /** Empties it. Nothing is sent twice, since a lost request may still have run. */
  takeAll(): Pick<Request, "unused" | "changes"> {
    return { unused: this.#unused.splice(0), changes: this.#changes.splice(0) };
  }
}
