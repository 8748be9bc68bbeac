/** What a {@linkcode Heap} holds. An entry can be in one heap at a time. */
export interface HeapEntry {
  /** Its position in the heap, or -1 if it is in none. The heap sets this. */
  heapIndex: number;
}

/** Wraps a value that has no `heapIndex` of its own, or that is in several heaps. */
export class HeapNode<T> implements HeapEntry {
  readonly value: T;
  heapIndex = -1;

  constructor(value: T) {
    this.value = value;
  }
}

/** A four-way heap that can remove any entry in logarithmic time. */
export class Heap<E extends HeapEntry> {
  readonly #entries: E[] = [];
  readonly #compare: (a: E, b: E) => number;

  /** @param compare Returns a negative number if `a` goes before `b`, as for `sort`. */
  constructor(compare: (a: E, b: E) => number) {
    this.#compare = compare;
  }

  get size(): number {
    return this.#entries.length;
  }

  get first(): E | undefined {
    return this.#entries.length > 0 ? this.#entries[0] : undefined;
  }

  add(entry: E): void {
    entry.heapIndex = this.#entries.push(entry) - 1;
    this.#rise(entry);
  }

  /** Takes `entry` out. It must be in this heap, or in none. */
  remove(entry: E): void {
    const index = entry.heapIndex;
    if (index < 0) return;
    entry.heapIndex = -1;
    const last = this.#entries.pop()!;
    if (last === entry) return;
    this.#entries[last.heapIndex = index] = last;
    this.reorder(last);
  }

  /** Moves `entry`, which is in this heap, after a change to what it is compared by. */
  reorder(entry: E): void {
    this.#rise(entry);
    this.#sink(entry);
  }

  /** The entries in order, each in logarithmic time. The heap must not change meanwhile. */
  *[Symbol.iterator](): Generator<E> {
    const candidates = new Heap<HeapNode<E>>((a, b) =>
      this.#compare(a.value, b.value)
    );
    const offer = (start: number, end: number) => {
      for (const entry of this.#entries.slice(start, end)) {
        candidates.add(new HeapNode(entry));
      }
    };
    offer(0, 1);
    for (let least; (least = candidates.first);) {
      candidates.remove(least);
      yield least.value;
      offer(4 * least.value.heapIndex + 1, 4 * least.value.heapIndex + 5);
    }
  }

  #rise(entry: E): void {
    while (entry.heapIndex > 0) {
      const parent = this.#entries[(entry.heapIndex - 1) >> 2]!;
      const goesFirst = this.#compare(entry, parent) < 0;
      if (!goesFirst) return;
      this.#swap(entry, parent);
    }
  }

  #sink(entry: E): void {
    const entries = this.#entries;
    while (true) {
      const first = 4 * entry.heapIndex + 1;
      const end = Math.min(first + 4, entries.length);
      let least = entry;
      for (let i = first; i < end; i++) {
        if (this.#compare(entries[i]!, least) < 0) least = entries[i]!;
      }
      if (least === entry) return;
      this.#swap(entry, least);
    }
  }

  #swap(a: E, b: E): void {
    const index = a.heapIndex;
    this.#entries[a.heapIndex = b.heapIndex] = a;
    this.#entries[b.heapIndex = index] = b;
  }
}
