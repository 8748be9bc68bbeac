import { Aside } from "./_aside.ts";
import { FailFastIndex } from "./_fail_fast_index.ts";
import type { KeyBlame } from "./_key_blame.ts";
import { firstOf, lastOf, PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/**
 * The attempts of one key, in their order. Those that the breaker rejects can be set
 * aside, so that others go past them. They keep their turn for when they may go again.
 */
export class Queue {
  readonly #main = new PriorityList();
  /**
   * The attempts that have been set aside. Each was at the head of the queue then, so
   * it is older than any attempt of the same priority in the main list.
   */
  #aside: Aside | undefined;
  /** An index of the main list. It is built on first use, so a healthy upstream has none. */
  #failFast: FailFastIndex | undefined;
  #arrivals = 0;
  readonly #blame: KeyBlame;

  constructor(blame: KeyBlame) {
    this.#blame = blame;
  }

  /**
   * The attempt whose turn is next. An attempt that has been set aside is skipped while
   * the breaker rejects it, unless no other attempt is left.
   */
  get first(): QueuedAttempt | undefined {
    const next = this.#main.first;
    const aside = this.#aside;
    if (!aside) return next;
    return firstOf(aside.firstAllowed(), next) ?? aside.first;
  }

  /** The newest attempt of the lowest priority. */
  get last(): QueuedAttempt | undefined {
    return lastOf(this.#aside?.last, this.#main.last);
  }

  get hasAside(): boolean {
    return !!this.#aside;
  }

  /** The attempts without `waitForReady`. None of them is aside. */
  get failFast(): FailFastIndex {
    return this.#failFast ??= new FailFastIndex(this.#main);
  }

  add(attempt: QueuedAttempt): void {
    attempt.isAside = false;
    attempt.arrival = this.#arrivals++;
    this.#main.add(attempt);
    this.#failFast?.add(attempt);
  }

  /** Takes `attempt` out, and gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    if (attempt.isAside) {
      const wasThere = !!this.#aside?.remove(attempt);
      if (!this.#aside?.first) this.#aside = undefined;
      return wasThere;
    }
    this.#failFast?.remove(attempt);
    const wasThere = this.#main.remove(attempt);
    if (this.#failFast && !this.#main.first) this.#failFast = undefined;
    return wasThere;
  }

  setAside(attempt: QueuedAttempt): void {
    this.remove(attempt);
    attempt.isAside = true;
    (this.#aside ??= new Aside(this.#blame)).add(attempt);
  }

  /** The attempts, starting with the first. The queue must not change meanwhile. */
  *[Symbol.iterator](): Generator<QueuedAttempt> {
    const { first } = this;
    if (!first) return;
    yield first;
    const lists = [this.#main, this.#aside ?? []];
    for (const list of first.isAside ? lists.reverse() : lists) {
      for (const attempt of list) if (attempt !== first) yield attempt;
    }
  }
}
