import { TurnQueue, type Waiter } from "./_turn_queue.ts";

/** A waiter that a {@linkcode Line} can set aside. */
export interface LineMember extends Waiter {
  isAside: boolean;
}

/**
 * The attempts of one key, in their order. Those that the breaker shuts out can be set
 * aside, so that others go past them. They keep their turn for when they may go again.
 */
export class Line<W extends LineMember> {
  readonly #main = new TurnQueue<W>();
  /** Each of these has been first, so it is older than its equals in the main queue. */
  #aside: TurnQueue<W> | undefined;
  readonly #isShutOut: (waiter: W) => boolean;

  constructor(isShutOut: (waiter: W) => boolean) {
    this.#isShutOut = isShutOut;
  }

  /** The waiter whose turn is next. One that is aside and shut out lets any other pass. */
  get first(): W | undefined {
    const next = this.#main.first;
    const aside = this.#aside?.first;
    if (!aside || !next) return aside ?? next;
    const goesFirst = aside.priority >= next.priority &&
      !this.#isShutOut(aside);
    return goesFirst ? aside : next;
  }

  /** The newest waiter of the lowest priority. */
  get last(): W | undefined {
    const [newest, aside] = [this.#main.last, this.#aside?.last];
    return aside && (!newest || aside.priority < newest.priority)
      ? aside
      : newest;
  }

  add(waiter: W): void {
    waiter.isAside = false;
    this.#main.add(waiter);
  }

  /** Takes `waiter` out, and gives whether it was there. */
  remove(waiter: W): boolean {
    return (waiter.isAside ? this.#aside! : this.#main).remove(waiter);
  }

  setAside(waiter: W): void {
    this.remove(waiter);
    waiter.isAside = true;
    (this.#aside ??= new TurnQueue()).add(waiter);
  }

  /** Puts all that are aside back, since the breaker may now shut out other callers. */
  bringBack(): void {
    if (!this.#aside?.first) return;
    for (const waiter of [...this.#aside, ...this.#main]) {
      this.remove(waiter);
      this.add(waiter);
    }
  }

  /** The waiters that will give up before `time`. None that is aside ever does. */
  findImpatient(time: number): W[] {
    return this.#main.findImpatient(time);
  }

  /** The waiters, starting with the first. The line must not change meanwhile. */
  *[Symbol.iterator](): Generator<W> {
    const queues = [this.#main, this.#aside ?? []];
    for (const queue of this.first?.isAside ? queues.reverse() : queues) {
      yield* queue;
    }
  }
}
