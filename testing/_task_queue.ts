/** A task that waits in a {@linkcode TaskQueue}. */
export interface Entry {
  readonly due: number;
  /** Breaks ties between tasks that are due together: the lowest goes first. */
  readonly rank: number;
  /** Its place in the heap, or -1. */
  index: number;
}

/** Orders entries by due time, then by rank. */
export function compare(a: Entry, b: Entry): number {
  return a.due - b.due || a.rank - b.rank;
}

/** A four-way heap that can remove any entry in logarithmic time. */
export class TaskQueue<E extends Entry> {
  /** The entries. The first is the next to run; the rest are not sorted. */
  readonly entries: E[] = [];

  add(entry: E): void {
    this.entries[entry.index = this.entries.length] = entry;
    this.#rise(entry);
  }

  remove(entry: E): void {
    const { index } = entry;
    if (index < 0) return;
    entry.index = -1;
    const last = this.entries.pop()!;
    if (last === entry) return;
    this.entries[last.index = index] = last;
    this.#rise(last);
    this.#sink(last);
  }

  #rise(entry: E): void {
    while (entry.index > 0) {
      const parent = this.entries[(entry.index - 1) >> 2]!;
      if (compare(parent, entry) <= 0) return;
      this.#swap(entry, parent);
    }
  }

  #sink(entry: E): void {
    const { entries } = this;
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
    this.entries[a.index = b.index] = a;
    this.entries[b.index = index] = b;
  }
}
