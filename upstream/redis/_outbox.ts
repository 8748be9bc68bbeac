import type { Charge, Costs } from "../quotas.ts";
import type { Entry, Request } from "./_protocol.ts";

type News = Pick<Request, "unused" | "undo" | "changes" | "pause">;

/** What a process has yet to tell Redis. It goes with the next request. */
export class Outbox {
  #unused: Entry[] = [];
  #changes: Entry[] = [];
  #pausedUntil = -Infinity;

  hasNews(now: number): boolean {
    return this.#unused.length + this.#changes.length > 0 ||
      this.#pausedUntil > now;
  }

  addUnused({ receipt, costs }: Entry): void {
    this.#unused.push({ receipt, costs });
  }

  addPause(until: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, until);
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
    return { replace: (next) => void (record(next) && onChange()) };
  }

  /** Empties it. Nothing is sent twice, since a lost request may still have run. */
  takeAll(now: number): News {
    const news = {
      unused: this.#unused,
      undo: this.#unused.at(-1)?.receipt ?? 0,
      changes: this.#changes,
      pause: Math.max(0, this.#pausedUntil - now),
    };
    this.#unused = [];
    this.#changes = [];
    this.#pausedUntil = -Infinity;
    return news;
  }
}
