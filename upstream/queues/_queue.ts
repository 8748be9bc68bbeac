import { areBlamedAlike } from "../breaker/mod.ts";
import { Aside } from "./_aside.ts";
import { FailFastIndex, type LabelListener } from "./_fail_fast_index.ts";
import type { KeyBlame } from "./_key_blame.ts";
import { firstOf, lastOf, PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/**
 * The attempts of one key, in their order. Those with `waitForReady` that the breaker rejects
 * are set aside, so that others go past them. They keep their turn for when they may go again.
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
  /** Whether two attempts have differed in cost since the queue was last empty. */
  #costsDiffer = false;
  /** Whether an outage could have blamed one of two attempts, and not the other, since then. */
  #blameDiffers = false;
  readonly #blame: KeyBlame;
  readonly #listener: LabelListener;

  constructor(blame: KeyBlame, listener: LabelListener) {
    this.#blame = blame;
    this.#listener = listener;
  }

  /**
   * The attempt whose turn is next. An attempt with `waitForReady` is skipped while the
   * breaker holds it back, unless no other attempt is left. Such attempts are set aside
   * here, as they are met, so that the breaker need not visit each queue when it opens.
   */
  get first(): QueuedAttempt | undefined {
    let next = this.#main.first;
    while (next?.call.waitsForReady && this.#blame.holdsBackNow(next)) {
      this.#setAside(next);
      next = this.#main.first;
    }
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

  get isIndexed(): boolean {
    return !!this.#failFast;
  }

  /** The attempts without `waitForReady`, indexed on first use. None of them is aside. */
  indexFailFast(): FailFastIndex {
    return this.#failFast ??= new FailFastIndex(this.#main, this.#listener);
  }

  /** Whether an outage could reject the first attempt, and leave first one that costs less. */
  get isMixed(): boolean {
    return this.#costsDiffer && this.#blameDiffers;
  }

  #compareWithOthers({ costs, call }: QueuedAttempt): void {
    // Until a difference has been found, any one attempt stands for them all. Only the default
    // costs are one array, so any others count as different, which at worst costs a visit.
    const other = this.last;
    this.#costsDiffer = !!other && (this.#costsDiffer || costs !== other.costs);
    this.#blameDiffers = !!other &&
      (this.#blameDiffers || !areBlamedAlike(call, other.call));
  }

  add(attempt: QueuedAttempt): void {
    if (attempt.costs.length > 0) this.#compareWithOthers(attempt);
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

  #setAside(attempt: QueuedAttempt): void {
    this.remove(attempt);
    attempt.isAside = true;
    (this.#aside ??= new Aside(this.#blame)).add(attempt);
  }

  /**
   * The attempts, starting with the first. The queue must not change meanwhile. The two lists are
   * not merged by priority, since this only tells a store which costs are likely to come next.
   */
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
