import { mustWaitToProbe } from "../breaker/mod.ts";
import type { KeyBlame } from "./_key_blame.ts";
import { LabelCounts } from "./_label_counts.ts";
import { firstOf, lastOf, PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

function count(
  labels: LabelCounts,
  { call }: QueuedAttempt,
  change: number,
): void {
  if (!mustWaitToProbe(call)) labels.add(call.label, change);
}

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
  /** The same for `#checked` alone. */
  readonly #checkedLabels = new LabelCounts();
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
    if (this.#outage !== blame.gate.breaker.outage) this.#onNewOutage();
    for (let next; (next = this.#unchecked.first);) {
      if (!blame.holdsBackNow(next)) return next;
      this.#unchecked.remove(next);
      this.#checked.add(next);
      count(this.#checkedLabels, next, 1);
    }
  }

  /** The checks still hold if the new outage blames the same labels. Otherwise they are undone. */
  #onNewOutage(): void {
    this.#outage = this.#blame.gate.breaker.outage;
    if (this.#blame.blamesAll(this.#checkedLabels)) return;
    for (let last; (last = this.#checked.last);) {
      this.#removeChecked(last);
      this.#unchecked.addFirst(last);
    }
  }

  add(attempt: QueuedAttempt): void {
    this.#unchecked.add(attempt);
    count(this.#labels, attempt, 1);
  }

  /** Takes `attempt` out, and gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    const wasThere = this.#checked.has(attempt)
      ? this.#removeChecked(attempt)
      : this.#unchecked.remove(attempt);
    if (wasThere) count(this.#labels, attempt, -1);
    return wasThere;
  }

  #removeChecked(attempt: QueuedAttempt): boolean {
    count(this.#checkedLabels, attempt, -1);
    return this.#checked.remove(attempt);
  }

  *[Symbol.iterator](): Generator<QueuedAttempt> {
    yield* this.#checked;
    yield* this.#unchecked;
  }
}
