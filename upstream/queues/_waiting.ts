/** An account, as {@linkcode Waiting} sees it. */
interface Numbered {
  readonly number: number;
}

/**
 * The accounts that have queued attempts and are not parked. It finds those that a change
 * of the breaker affects, so that the others need not be looked at.
 */
export class Waiting<A extends Numbered> {
  readonly #all = new Set<A>();
  readonly #marked = new Set<A>();

  add(account: A): void {
    this.#all.add(account);
  }

  delete(account: A): void {
    this.#all.delete(account);
    this.#marked.delete(account);
  }

  /**
   * Has the breaker's next change visit `account`. A change otherwise visits only the
   * accounts of the keys that it blames, so that it need not walk every key.
   */
  mark(account: A): void {
    this.#marked.add(account);
  }

  /** Gives the marked accounts and the waiting ones of `blamed`, oldest first, and unmarks them. */
  take(blamed: readonly (A | undefined)[] | "all"): A[] {
    const accounts = blamed === "all" ? this.#all : this.#marked;
    for (const account of blamed === "all" ? [] : blamed) {
      if (account && this.#all.has(account)) accounts.add(account);
    }
    const taken = [...accounts].sort((a, b) => a.number - b.number);
    this.#marked.clear();
    return taken;
  }
}
