import { Impatient } from "./_impatient.ts";
import { PriorityList } from "./_priority_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/**
 * The attempts of one key, in their order. Those that the breaker shuts out can be set
 * aside, so that others go past them. They keep their turn for when they may go again.
 */
export class Queue {
  readonly #main = new PriorityList();
  /** Each of these has been first, so it is older than its equals in the main list. */
  #aside: PriorityList | undefined;
  /** It is kept from when it is first needed, so that a healthy upstream pays nothing. */
  #impatient: Impatient | undefined;
  #arrivals = 0;
  readonly #isShutOut: (attempt: QueuedAttempt) => boolean;

  constructor(isShutOut: (attempt: QueuedAttempt) => boolean) {
    this.#isShutOut = isShutOut;
  }

  /** The attempt whose turn is next. One that is aside and shut out lets any other pass. */
  get first(): QueuedAttempt | undefined {
    const next = this.#main.first;
    const aside = this.#aside?.first;
    if (!aside || !next) return aside ?? next;
    const goesFirst = aside.priority >= next.priority &&
      !this.#isShutOut(aside);
    return goesFirst ? aside : next;
  }

  /** The newest attempt of the lowest priority. */
  get last(): QueuedAttempt | undefined {
    const [newest, aside] = [this.#main.last, this.#aside?.last];
    return aside && (!newest || aside.priority < newest.priority)
      ? aside
      : newest;
  }

  add(attempt: QueuedAttempt): void {
    attempt.isAside = false;
    attempt.arrival = this.#arrivals++;
    this.#main.add(attempt);
    this.#impatient?.add(attempt);
  }

  /** Takes `attempt` out, and gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    this.#impatient?.remove(attempt);
    return (attempt.isAside ? this.#aside! : this.#main).remove(attempt);
  }

  setAside(attempt: QueuedAttempt): void {
    this.remove(attempt);
    attempt.isAside = true;
    (this.#aside ??= new PriorityList()).add(attempt);
  }

  /** Puts all that are aside back, since the breaker may now shut out other callers. */
  bringBack(): void {
    if (!this.#aside?.first) return;
    for (const attempt of [...this.#aside, ...this.#main]) {
      this.remove(attempt);
      this.add(attempt);
    }
  }

  /** The attempts that do not wait for readiness. None of them is aside. */
  get impatient(): Impatient {
    return this.#impatient ??= new Impatient(this.#main);
  }

  /** The attempts, starting with the first. The queue must not change meanwhile. */
  *[Symbol.iterator](): Generator<QueuedAttempt> {
    const lists = [this.#main, this.#aside ?? []];
    for (const list of this.first?.isAside ? lists.reverse() : lists) {
      yield* list;
    }
  }
}
