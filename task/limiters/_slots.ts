import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { Link, LinkedList } from "../../core/_linked_list.ts";

/** Something that needs a slot. */
export interface Claim {
  /** Its key, or `undefined` if it has none. */
  readonly key: unknown;
  /** Its place in the queue, or among the holders. */
  link: Link<this> | undefined;
  /** Its place among the holders of its key. */
  keyLink: Link<this> | undefined;
  /** Called when it has waited, and now holds a slot. */
  onGranted(): void;
}

/** A key that has holders. */
interface Key<C> {
  readonly key: unknown;
  readonly holders: LinkedList<C>;
  /** Claims that reached the head of the queue while the key was full. */
  readonly waiting: LinkedList<C>;
}

/**
 * A semaphore that hands out slots in the order asked, and at most `perKey` to one key.
 *
 * A claim that reaches the head of the queue while its key is full then waits
 * for that key. It is then older than all in the queue, so it takes the next
 * slot that its key frees. Each claim moves once, so every step is constant time.
 */
export class Slots<C extends Claim> {
  readonly holders: LinkedList<C> = new LinkedList();
  queuedCount = 0;
  size: number;
  readonly perKey: number;
  readonly #queue = new LinkedList<C>();
  readonly #keys = new Map<unknown, Key<C>>();
  /** Keys that have freed a slot while claims were waiting for them. */
  readonly #freed = new LinkedList<Key<C>>();
  readonly #idleWaiters = new LinkedList<() => void>();
  #granting: Frame | undefined;

  constructor(size: number, perKey: number) {
    this.size = size;
    this.perKey = perKey;
  }

  /** Whether any slot is held or awaited. */
  get isBusy(): boolean {
    return this.holders.size > 0 || this.queuedCount > 0;
  }

  /** Whether a new claim for `key` would have to wait. */
  mustWait(key: unknown): boolean {
    return this.holders.size >= this.size || this.#isFull(key) ||
      this.#queue.size > 0 || this.#freed.size > 0;
  }

  /** Gives `claim` a slot, which must be free. */
  take(claim: C): void {
    claim.link = this.holders.append(claim.link ?? new Link(claim));
    const { key } = claim;
    if (key === undefined) return;
    let state = this.#keys.get(key);
    if (!state) {
      state = { key, holders: new LinkedList(), waiting: new LinkedList() };
      this.#keys.set(key, state);
    }
    claim.keyLink = state.holders.push(claim);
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

  /** Changes how many slots there are. */
  resize(size: number): void {
    this.size = size;
    this.#grant();
  }

  /** Up to `count` holders. Those with `key` come first, as the likeliest culprits. */
  someHolders(key: unknown, count: number): C[] {
    const withKey = this.#keys.get(key)?.holders.take(count) ?? [];
    const holders = new Set([...withKey, ...this.holders.take(count)]);
    return [...holders].slice(0, count);
  }

  /** Every claim that waits. Those that wait for a key, which are older, come first. */
  waiters(): C[] {
    const forKeys = [...this.#keys.values()].flatMap((key) => [...key.waiting]);
    return [...forKeys, ...this.#queue];
  }

  /** Calls `callback` once no slot is held or awaited. Returns what cancels that. */
  whenIdle(callback: () => void): () => void {
    const link = this.#idleWaiters.push(callback);
    this.#tellIfIdle();
    return () => link.remove();
  }

  #tellIfIdle(): void {
    for (let link; (link = this.#idleWaiters.first);) {
      if (this.isBusy) return;
      link.remove();
      link.value();
    }
  }

  /** Frees the slot of `claim`, or takes it off the queue. */
  release(claim: C): void {
    this.withdraw(claim);
    if (!claim.link) return;
    claim.link.remove();
    claim.link = undefined;
    const state = claim.key === undefined
      ? undefined
      : this.#keys.get(claim.key);
    if (state) {
      claim.keyLink!.remove();
      if (state.waiting.size > 0) this.#freed.push(state);
      else this.#forgetIfIdle(state);
    }
    this.#grant();
  }

  #isFull(key: unknown): boolean {
    return key !== undefined &&
      (this.#keys.get(key)?.holders.size ?? 0) >= this.perKey;
  }

  #forgetIfIdle(state: Key<C>): void {
    if (state.holders.size === 0) this.#keys.delete(state.key);
  }

  // A task that ends at once calls back in here. The outermost call's loop does that
  // work too, so the stack does not grow.
  #grant(): void {
    if (isHeld(this.#granting)) return;
    this.#granting = frame;
    try {
      while (this.holders.size < this.size) {
        const claim = this.#nextForFreedKey() ?? this.#nextQueued();
        if (!claim) break;
        this.queuedCount--;
        this.take(claim);
        claim.onGranted();
      }
    } finally {
      this.#granting = undefined;
    }
    this.#tellIfIdle();
  }

  #nextForFreedKey(): C | undefined {
    for (let link; (link = this.#freed.first);) {
      const state = link.value;
      link.remove();
      if (state.waiting.first) return state.waiting.first.value;
      this.#forgetIfIdle(state);
    }
  }

  #nextQueued(): C | undefined {
    for (let link; (link = this.#queue.first);) {
      const claim = link.value;
      if (!this.#isFull(claim.key)) return claim;
      this.#keys.get(claim.key)!.waiting.append(link);
    }
  }
}
