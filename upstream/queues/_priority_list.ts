import { Heap, HeapNode } from "../../core/_heap.ts";
import { LinkedList } from "../../core/_linked_list.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** The attempts of one priority, in the order asked. */
class Level extends LinkedList<QueuedAttempt> {
  readonly priority: number;
  /** Its entries in the two heaps of a {@linkcode PriorityList}. */
  readonly high: HeapNode<Level>;
  readonly low: HeapNode<Level>;

  constructor(priority: number) {
    super();
    this.priority = priority;
    this.high = new HeapNode(this);
    this.low = new HeapNode(this);
  }
}

function highestFirst(a: HeapNode<Level>, b: HeapNode<Level>): number {
  return b.value.priority - a.value.priority;
}

function lowestFirst(a: HeapNode<Level>, b: HeapNode<Level>): number {
  return a.value.priority - b.value.priority;
}

/** Which of two attempts goes first. */
export function firstOf(
  older: QueuedAttempt | undefined,
  newer: QueuedAttempt | undefined,
): QueuedAttempt | undefined {
  return !older || newer && newer.priority > older.priority ? newer : older;
}

/** Which of two attempts goes last. */
export function lastOf(
  older: QueuedAttempt | undefined,
  newer: QueuedAttempt | undefined,
): QueuedAttempt | undefined {
  return !newer || older && older.priority < newer.priority ? older : newer;
}

/** Keeps attempts by priority, and those of one priority in the order asked. */
export class PriorityList {
  /** The attempts of priority 0. Most lists never have another, and need no more. */
  readonly #usual = new LinkedList<QueuedAttempt>();
  #others:
    | {
      readonly levels: Map<number, Level>;
      readonly highest: Heap<HeapNode<Level>>;
      readonly lowest: Heap<HeapNode<Level>>;
    }
    | undefined;

  /** The attempt whose turn is next. */
  get first(): QueuedAttempt | undefined {
    const top = this.#others?.highest.first?.value;
    const isAhead = top && (top.priority > 0 || this.#usual.size === 0);
    return (isAhead ? top : this.#usual).first?.value;
  }

  /** The newest attempt of the lowest priority. */
  get last(): QueuedAttempt | undefined {
    const bottom = this.#others?.lowest.first?.value;
    const isBehind = bottom && (bottom.priority < 0 || this.#usual.size === 0);
    return (isBehind ? bottom : this.#usual).last?.value;
  }

  add(attempt: QueuedAttempt): void {
    attempt.link = this.#listOf(attempt.priority).push(attempt);
  }

  /** Adds `attempt` ahead of the others of its priority. */
  addFirst(attempt: QueuedAttempt): void {
    attempt.link = this.#listOf(attempt.priority).unshift(attempt);
  }

  has({ link, priority }: QueuedAttempt): boolean {
    const list = priority === 0
      ? this.#usual
      : this.#others?.levels.get(priority);
    return !!list && link?.list === list;
  }

  /** Takes off `attempt`, which must be in this list or in none. Gives whether it was there. */
  remove(attempt: QueuedAttempt): boolean {
    const list = attempt.link?.list;
    if (!list) return false;
    attempt.link!.remove();
    if (list.size === 0 && list instanceof Level) {
      const { levels, highest, lowest } = this.#others!;
      levels.delete(list.priority);
      highest.remove(list.high);
      lowest.remove(list.low);
    }
    return true;
  }

  /** The attempts, in order. The list must not change meanwhile. */
  *[Symbol.iterator](): Generator<QueuedAttempt> {
    let usual: Iterable<QueuedAttempt> = this.#usual;
    for (const { value: level } of this.#others?.highest ?? []) {
      if (level.priority < 0) {
        yield* usual;
        usual = [];
      }
      yield* level;
    }
    yield* usual;
  }

  #listOf(priority: number): LinkedList<QueuedAttempt> {
    if (priority === 0) return this.#usual;
    const { levels, highest, lowest } = this.#others ??= {
      levels: new Map(),
      highest: new Heap(highestFirst),
      lowest: new Heap(lowestFirst),
    };
    let level = levels.get(priority);
    if (!level) {
      levels.set(priority, level = new Level(priority));
      highest.add(level.high);
      lowest.add(level.low);
    }
    return level;
  }
}
