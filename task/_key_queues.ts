import { type Link, LinkedList } from "../core/_linked_list.ts";

/**
 * Lets one item of each key run at a time, and queues the others in order. It
 * forgets a key as soon as no item has it.
 */
export class KeyQueues<I> {
  /** Every item that waits, in the order in which they came. */
  readonly #waiting = new LinkedList<I>();
  /** The keys that are in use. Most never need a queue. */
  readonly #queues = new Map<unknown, LinkedList<Link<I>> | undefined>();
  /** The waiting items whose key has just come free. */
  readonly #ready = new LinkedList<Link<I>>();

  /** How many items wait. */
  get size(): number {
    return this.#waiting.size;
  }

  /** Gives `true` if `item` may run now, and otherwise queues it. */
  claim(key: unknown, item: I): boolean {
    if (!this.#queues.has(key)) {
      this.#queues.set(key, undefined);
      return true;
    }
    let queue = this.#queues.get(key);
    if (!queue) this.#queues.set(key, queue = new LinkedList());
    queue.push(this.#waiting.push(item));
    return false;
  }

  /** The item that had `key` has ended, so the next one is ready. */
  release(key: unknown): void {
    const next = this.#queues.get(key)?.first;
    if (!next) return void this.#queues.delete(key);
    this.#ready.append(next);
  }

  /** Whether a waiting item may run now. */
  get hasReady(): boolean {
    return this.#ready.size > 0;
  }

  /** Takes that item. */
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
    this.#queues.clear();
    return items;
  }
}
