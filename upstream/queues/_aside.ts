import { mustWaitToProbe } from "../breaker/mod.ts";
import type { KeyBlame } from "./_key_blame.ts";
import { LabelCounts } from "./_label_counts.ts";
import { firstOf, lastOf, PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/**
 * The attempts of one key that the breaker has rejected at some time. They stay here
 * until they start, since a batch's bad inputs can open the breaker again and again. The
 * next outage mostly blames the same labels, and then none of them needs a second look.
 */
export class Aside {
  readonly #blame: KeyBlame;
  /** The attempts that `#outage` is known to reject. Each is older than any of its priority in `#unchecked`. */
  readonly #checked = new PriorityList();
  readonly #unchecked = new PriorityList();
  /** The labels of the attempts, except those of calls that every outage rejects. */
  readonly #labels: LabelCounts;
  /** The outage that the attempts in `#checked` were checked against. */
  #outage: object | undefined;

  constructor(blame: KeyBlame) {
    this.#blame = blame;
    this.#labels = new LabelCounts(blame.gate.asideLabels);
  }

  get first(): QueuedAttempt | undefined {
    return firstOf(this.#checked.first, this.#unchecked.first);
  }

  get last(): QueuedAttempt | undefined {
    return lastOf(this.#checked.last, this.#unchecked.last);
  }

  /** The first attempt that the breaker lets start now. */
  firstAllowed(): QueuedAttempt | undefined {
    const blame = this.#blame;
    const { first } = this;
    if (!first || !blame.holdsBackNow(first)) return first;
    if (blame.blamesAll(this.#labels)) return undefined;
    if (this.#outage !== blame.gate.breaker.outage) this.#forgetChecks();
    for (let next; (next = this.#unchecked.first);) {
      if (!blame.holdsBackNow(next)) return next;
      this.#unchecked.remove(next);
      this.#checked.add(next);
    }
  }

  #forgetChecks(): void {
    this.#outage = this.#blame.gate.breaker.outage;
    for (let last; (last = this.#checked.last);) {
      this.#checked.remove(last);
      this.#unchecked.addFirst(last);
    }
  }

  add(attempt: QueuedAttempt): void {
    this.#unchecked.add(attempt);
    this.#count(attempt, 1);
  }

  /** Takes `attempt` out, and gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    const wasThere = this.#checked.has(attempt)
      ? this.#checked.remove(attempt)
      : this.#unchecked.remove(attempt);
    if (wasThere) this.#count(attempt, -1);
    return wasThere;
  }

  #count({ call }: QueuedAttempt, change: number): void {
    if (!mustWaitToProbe(call)) this.#labels.add(call.label, change);
  }

  *[Symbol.iterator](): Generator<QueuedAttempt> {
    yield* this.#checked;
    yield* this.#unchecked;
  }
}
