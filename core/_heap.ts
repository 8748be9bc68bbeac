/** What a {@linkcode Heap} holds. A change to its order needs a `reorder`. */
export interface HeapEntry {
  /** The lowest goes first. */
  readonly rank: number;
  /** Orders entries of equal rank: the lowest goes first. */
  readonly tie: number;
  /** Its place in the heap, or -1. */
  index: number;
}

/** An entry that stands for a value. */
export class Ranked<T> implements HeapEntry {
  readonly value: T;
  rank: number;
  tie = 0;
  index = -1;

  constructor(value: T, rank = 0) {
    this.value = value;
    this.rank = rank;
  }
}

/** Is negative if `a` goes before `b`. */
export function compare(a: HeapEntry, b: HeapEntry): number {
  return a.rank - b.rank || a.tie - b.tie;
}

/** A four-way heap that can remove any entry in logarithmic time. */
export class Heap<E extends HeapEntry> {
  readonly #entries: E[] = [];

  get size(): number {
    return this.#entries.length;
  }

  get first(): E | undefined {
    return this.#entries.length > 0 ? this.#entries[0] : undefined;
  }

  add(entry: E): void {
    entry.index = this.#entries.push(entry) - 1;
    this.#rise(entry);
  }

  /** Takes `entry` out. It must be in this heap, or in none. */
  remove(entry: E): void {
    const { index } = entry;
    if (index < 0) return;
    entry.index = -1;
    const last = this.#entries.pop()!;
    if (last === entry) return;
    this.#entries[last.index = index] = last;
    this.reorder(last);
  }

  /** Moves `entry`, which is in this heap, to where its new rank and tie belong. */
  reorder(entry: E): void {
    this.#rise(entry);
    this.#sink(entry);
  }

  /** The entries in order, each in logarithmic time. The heap must not change meanwhile. */
  *[Symbol.iterator](): Generator<E> {
    const candidates = new Heap<Ranked<E>>();
    const offer = (start: number, end: number) => {
      for (const entry of this.#entries.slice(start, end)) {
        const candidate = new Ranked(entry, entry.rank);
        candidate.tie = entry.tie;
        candidates.add(candidate);
      }
    };
    offer(0, 1);
    for (let least; (least = candidates.first);) {
      candidates.remove(least);
      yield least.value;
      offer(4 * least.value.index + 1, 4 * least.value.index + 5);
    }
  }

  #rise(entry: E): void {
    while (entry.index > 0) {
      const parent = this.#entries[(entry.index - 1) >> 2]!;
      if (compare(parent, entry) <= 0) return;
      this.#swap(entry, parent);
    }
  }

  #sink(entry: E): void {
    const entries = this.#entries;
    while (true) {
      const first = 4 * entry.index + 1;
      const end = Math.min(first + 4, entries.length);
      let least = entry;
      for (let i = first; i < end; i++) {
        if (compare(entries[i]!, least) < 0) least = entries[i]!;
      }
      if (least === entry) return;
      this.#swap(entry, least);
    }
  }

  #swap(a: E, b: E): void {
    const { index } = a;
    this.#entries[a.index = b.index] = a;
    this.#entries[b.index = index] = b;
  }
}
