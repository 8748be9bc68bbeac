import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { type Link, LinkedList } from "./_linked_list.ts";

/** Something that needs a slot. */
export interface Claim {
  /** `undefined` for none. */
  readonly key: unknown;
  /** Its place in the queue, or among the holders. */
  link: Link<this> | undefined;
  /** Called when it has waited, and now holds a slot. */
  onGranted(): void;
}

/** A key that has holders. */
interface Key<C> {
  readonly key: unknown;
  holders: number;
  /** Claims that reached the head of the queue while the key was full. */
  readonly parked: LinkedList<C>;
}

/**
 * Hands out slots in the order asked, and at most `perKey` of them to one key.
 *
 * A claim that reaches the head of the queue while its key is full is parked
 * with that key. It is then older than all in the queue, so it takes the next
 * slot that its key frees. Each claim moves once, so every step is constant time.
 */
export class Slots<C extends Claim> {
  readonly holders: LinkedList<C> = new LinkedList();
  queuedCount = 0;
  readonly #size: number;
  readonly #perKey: number;
  readonly #queue = new LinkedList<C>();
  readonly #keys = new Map<unknown, Key<C>>();
  /** Keys that have freed a slot while claims were parked with them. */
  readonly #freed = new LinkedList<Key<C>>();
  #granting: Frame | undefined;

  constructor(size: number, perKey: number) {
    this.#size = size;
    this.#perKey = perKey;
  }

  /** Whether a new claim for `key` would have to wait. */
  mustWait(key: unknown): boolean {
    return this.holders.size >= this.#size || this.#isFull(key) ||
      this.#queue.size > 0 || this.#freed.size > 0;
  }

  /** Gives `claim` a slot, which must be free. */
  take(claim: C): void {
    claim.link = this.holders.push(claim);
    const { key } = claim;
    if (key === undefined) return;
    const state = this.#keys.get(key);
    if (state) state.holders++;
    else this.#keys.set(key, { key, holders: 1, parked: new LinkedList() });
  }

  /** Makes `claim` wait for a slot. */
  enqueue(claim: C): void {
    claim.link = this.#queue.push(claim);
    this.queuedCount++;
    this.#grant();
  }

  /** Takes `claim` off the queue, if it waits there. */
  withdraw(claim: C): void {
    if (!claim.link || claim.link.list === this.holders) return;
    claim.link.remove();
    claim.link = undefined;
    this.queuedCount--;
  }

  /** Frees the slot of `claim`, if it holds one. */
  release(claim: C): void {
    if (!claim.link) return;
    claim.link.remove();
    claim.link = undefined;
    const state = claim.key === undefined
      ? undefined
      : this.#keys.get(claim.key);
    if (state) {
      state.holders--;
      if (state.parked.size > 0) this.#freed.push(state);
      else this.#forgetIfIdle(state);
    }
    this.#grant();
  }

  #isFull(key: unknown): boolean {
    return key !== undefined &&
      (this.#keys.get(key)?.holders ?? 0) >= this.#perKey;
  }

  #forgetIfIdle(state: Key<C>): void {
    if (state.holders === 0) this.#keys.delete(state.key);
  }

  // A loop, so that tasks that end at once do not nest.
  #grant(): void {
    if (isHeld(this.#granting)) return;
    this.#granting = frame;
    try {
      while (this.holders.size < this.#size) {
        const claim = this.#nextParked() ?? this.#nextQueued();
        if (!claim) return;
        this.withdraw(claim);
        this.take(claim);
        claim.onGranted();
      }
    } finally {
      this.#granting = undefined;
    }
  }

  #nextParked(): C | undefined {
    for (let link; (link = this.#freed.first);) {
      const state = link.value;
      link.remove();
      if (state.parked.first) return state.parked.first.value;
      this.#forgetIfIdle(state);
    }
  }

  #nextQueued(): C | undefined {
    for (let link; (link = this.#queue.first);) {
      const claim = link.value;
      if (!this.#isFull(claim.key)) return claim;
      link.remove();
      claim.link = this.#keys.get(claim.key)!.parked.push(claim);
    }
  }
}
