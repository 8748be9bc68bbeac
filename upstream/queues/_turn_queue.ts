import { Heap, Ranked } from "../../core/_heap.ts";
import { type Link, LinkedList } from "../../core/_linked_list.ts";

/** Something that waits for its turn. */
export interface Waiter {
  link: Link<this> | undefined;
  /** It must not change while the waiter is in a queue. */
  readonly priority: number;
  /** When it will stop waiting. */
  readonly givesUpAt: number;
}

/** The waiters of one priority, in the order asked. */
class Level<W> extends LinkedList<W> {
  readonly priority: number;
  readonly high: Ranked<Level<W>>;
  readonly low: Ranked<Level<W>>;

  constructor(priority: number) {
    super();
    this.priority = priority;
    this.high = new Ranked(this, -priority);
    this.low = new Ranked(this, priority);
  }
}

/** Keeps waiters by priority, and those of one priority in the order asked. */
export class TurnQueue<W extends Waiter> {
  /** The waiters of priority 0. Most queues never have another, and need no more. */
  readonly #usual = new LinkedList<W>();
  #others:
    | {
      readonly levels: Map<number, Level<W>>;
      readonly highest: Heap<Ranked<Level<W>>>;
      readonly lowest: Heap<Ranked<Level<W>>>;
    }
    | undefined;
  /** No waiter gives up before this. It spares most searches of the queue. */
  #soonestGiveUp = Infinity;

  /** The waiter whose turn is next. */
  get first(): W | undefined {
    const top = this.#others?.highest.first?.value;
    const isAhead = top && (top.priority > 0 || this.#usual.size === 0);
    return (isAhead ? top : this.#usual).first?.value;
  }

  /** The newest waiter of the lowest priority. */
  get last(): W | undefined {
    const bottom = this.#others?.lowest.first?.value;
    const isBehind = bottom && (bottom.priority < 0 || this.#usual.size === 0);
    return (isBehind ? bottom : this.#usual).last?.value;
  }

  add(waiter: W): void {
    const { priority } = waiter;
    const list = priority === 0 ? this.#usual : this.#levelOf(priority);
    waiter.link = list.push(waiter);
    this.#soonestGiveUp = Math.min(this.#soonestGiveUp, waiter.givesUpAt);
  }

  /** Takes `waiter` off the queue, and gives whether it was there. */
  remove(waiter: W): boolean {
    const list = waiter.link?.list;
    if (!list) return false;
    waiter.link!.remove();
    if (list.size === 0 && list instanceof Level) {
      const { levels, highest, lowest } = this.#others!;
      levels.delete(list.priority);
      highest.remove(list.high);
      lowest.remove(list.low);
    }
    return true;
  }

  /** The waiters that will give up before `time`. The caller must remove them. */
  findImpatient(time: number): W[] {
    const impatient: W[] = [];
    if (this.#soonestGiveUp >= time) return impatient;
    this.#soonestGiveUp = Infinity;
    for (const waiter of this) {
      const { givesUpAt } = waiter;
      if (givesUpAt < time) impatient.push(waiter);
      else this.#soonestGiveUp = Math.min(this.#soonestGiveUp, givesUpAt);
    }
    return impatient;
  }

  /** The waiters, in order. The queue must not change meanwhile. */
  *[Symbol.iterator](): Generator<W> {
    let usual: Iterable<W> = this.#usual;
    for (const { value: level } of this.#others?.highest ?? []) {
      if (level.priority < 0) {
        yield* usual;
        usual = [];
      }
      yield* level;
    }
    yield* usual;
  }

  #levelOf(priority: number): Level<W> {
    const { levels, highest, lowest } = this.#others ??= {
      levels: new Map(),
      highest: new Heap(),
      lowest: new Heap(),
    };
    let level = levels.get(priority);
    if (!level) {
      levels.set(priority, level = new Level<W>(priority));
      highest.add(level.high);
      lowest.add(level.low);
    }
    return level;
  }
}
