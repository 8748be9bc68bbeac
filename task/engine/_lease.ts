/** Is told when all the work under a lease has really ended. It usually holds a slot. */
export interface SlotHolder {
  /** Identifies the limiter, or whatever else owns the slots. */
  readonly pool: object;
  /** All the work in the slot has really ended. */
  onSlotFree(): void;
}

/**
 * Keeps a slot taken while any task under its holder still runs, even one that
 * has been left behind. It is a reference count, and each such task is one user.
 */
export class Lease {
  readonly #holder: SlotHolder;
  /** The lease of the enclosing work. This whole lease counts as one of its users. */
  readonly #outer: Lease | undefined;
  #users = 1;

  /** It takes over the share that its job had in `outer`, so that lease gains no user. */
  constructor(holder: SlotHolder, outer: Lease | undefined) {
    this.#holder = holder;
    this.#outer = outer;
  }

  /**
   * Adds a user to the innermost lease that is still held, and returns that lease.
   *
   * Work that needs a slot of `pool` passes over a lease in the same pool. If it
   * kept that slot while it queued for another, a recursive crawl would deadlock.
   */
  static share(lease: Lease | undefined, pool?: object): Lease | undefined {
    while (lease && (lease.#users === 0 || lease.#holder.pool === pool)) {
      lease = lease.#outer;
    }
    if (lease) lease.#users++;
    return lease;
  }

  /** Takes a user away, and frees each slot that has none left. */
  static release(lease: Lease | undefined): void {
    for (; lease && --lease.#users === 0; lease = lease.#outer) {
      lease.#holder.onSlotFree();
    }
  }
}
