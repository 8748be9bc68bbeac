import { type Link, LinkedList } from "../../core/_linked_list.ts";

/**
 * Lets so many items of each key run at once, and queues the others in order. It
 * forgets a key as soon as no item has it.
 */
export class KeyQueues<I> {
  /** Every item that waits, in the order in which they came. */
  readonly #waiting = new LinkedList<I>();
  /** For each key in use: how many items run with it, or its queue once items wait for it. */
  readonly #keys = new Map<unknown, number | LinkedList<Link<I>>>();
  /** The waiting items whose key has just come free. */
  readonly #ready = new LinkedList<Link<I>>();
  readonly #perKey: number;

  constructor(perKey: number) {
    this.#perKey = perKey;
  }

  /** How many items wait. */
  get size(): number {
    return this.#waiting.size;
  }

  /** Returns `true` if `item` may run now, and otherwise queues it. */
  claim(key: unknown, item: I): boolean {
    let state = this.#keys.get(key) ?? 0;
    if (typeof state === "number") {
      if (state < this.#perKey) {
        this.#keys.set(key, state + 1);
        return true;
      }
      this.#keys.set(key, state = new LinkedList());
    }
    state.push(this.#waiting.push(item));
    return false;
  }

  /** An item that had `key` has ended, so the next one is ready. */
  release(key: unknown): void {
    const state = this.#keys.get(key) ?? 0;
    if (typeof state !== "number" && state.first) {
      return void this.#ready.append(state.first);
    }
    const count = typeof state === "number" ? state : this.#perKey;
    if (count > 1) this.#keys.set(key, count - 1);
    else this.#keys.delete(key);
  }

  /** Whether a waiting item may run now. */
  get hasReady(): boolean {
    return this.#ready.size > 0;
  }

  /** Takes the next waiting item that may run. `hasReady` must be true. */
  takeReady(): I {
    const place = this.#ready.first!.value;
    this.#ready.first!.remove();
    place.remove();
    return place.value;
  }

  /** Takes every item that waits. */
  takeAll(): I[] {
    const items = [...this.#waiting];
    while (this.#waiting.first) this.#waiting.first.remove();
    while (this.#ready.first) this.#ready.first.remove();
    this.#keys.clear();
    return items;
  }
}
