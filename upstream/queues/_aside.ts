import { isOutOfChances } from "../breaker/mod.ts";
import type { Judge } from "./_judge.ts";
import { LabelCounts } from "./_label_counts.ts";
import { firstOf, lastOf, PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/**
 * The attempts of one key that the breaker has shut out at some time. They stay here
 * until they start, since a batch's bad rows can open the breaker again and again. The
 * next outage mostly blames the same labels, and then none of them needs a second look.
 */
export class Aside {
  readonly #judge: Judge;
  /** The attempts that `#outage` is known to shut out. Each is older than its equals in `#rest`. */
  readonly #checked = new PriorityList();
  readonly #rest = new PriorityList();
  /** It leaves out the calls that every outage shuts out. */
  readonly #labels: LabelCounts;
  #outage: object | undefined;

  constructor(judge: Judge) {
    this.#judge = judge;
    this.#labels = new LabelCounts(judge.gate.asideLabels);
  }

  get first(): QueuedAttempt | undefined {
    return firstOf(this.#checked.first, this.#rest.first);
  }

  get last(): QueuedAttempt | undefined {
    return lastOf(this.#checked.last, this.#rest.last);
  }

  /** The first attempt that the breaker lets start now. */
  firstAllowed(): QueuedAttempt | undefined {
    const judge = this.#judge;
    const { first } = this;
    if (!first || !judge.isShutOut(first)) return first;
    if (judge.blamesAll(this.#labels)) return undefined;
    if (this.#outage !== judge.gate.breaker.outage) this.#forgetChecks();
    for (let next; (next = this.#rest.first);) {
      if (!judge.isShutOut(next)) return next;
      this.#rest.remove(next);
      this.#checked.add(next);
    }
  }

  #forgetChecks(): void {
    this.#outage = this.#judge.gate.breaker.outage;
    for (let last; (last = this.#checked.last);) {
      this.#checked.remove(last);
      this.#rest.addFirst(last);
    }
  }

  add(attempt: QueuedAttempt): void {
    this.#rest.add(attempt);
    this.#count(attempt, 1);
  }

  /** Takes `attempt` out, and gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    const wasThere = this.#checked.has(attempt)
      ? this.#checked.remove(attempt)
      : this.#rest.remove(attempt);
    if (wasThere) this.#count(attempt, -1);
    return wasThere;
  }

  #count({ call }: QueuedAttempt, change: number): void {
    if (!isOutOfChances(call)) this.#labels.add(call.label, change);
  }

  *[Symbol.iterator](): Generator<QueuedAttempt> {
    yield* this.#checked;
    yield* this.#rest;
  }
}
