/** How many positions must have been read before the array is cut back. */
const MIN_CUT = 64;

/**
 * Takes entries in any order, and gives them out by position, from 0.
 *
 * It is an array, since a `Map` whose keys keep changing is rebuilt again and again.
 */
export class ReorderBuffer<E extends object> {
  /** How many entries it holds. */
  size = 0;
  /** The position of the next entry to give out. */
  next = 0;
  #entries: (E | undefined)[] = [];
  /** The position that `#entries` starts at. */
  #start = 0;

  get hasNext(): boolean {
    return this.#entries[this.next - this.#start] !== undefined;
  }

  put(position: number, entry: E): void {
    this.#entries[position - this.#start] = entry;
    this.size++;
  }

  /** Gives out the next entry. `hasNext` must be true. */
  take(): E {
    const entries = this.#entries;
    const index = this.next++ - this.#start;
    const entry = entries[index]!;
    entries[index] = undefined;
    this.size--;
    // At least half is dropped, so the copy takes constant time for each entry.
    if (index >= MIN_CUT && 2 * index >= entries.length) {
      this.#entries = entries.slice(index + 1);
      this.#start = this.next;
    }
    return entry;
  }

  /** Gives out all that it holds, whatever gaps lie between. */
  takeAll(): E[] {
    const entries = this.#entries.filter((entry) => entry !== undefined);
    this.#entries = [];
    this.#start = this.next;
    this.size = 0;
    return entries;
  }
}
