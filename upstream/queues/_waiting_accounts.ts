/** An account, as {@linkcode WaitingAccounts} sees it. */
interface Numbered {
  readonly number: number;
}

/**
 * The accounts that have queued attempts and are not parked. When the breaker opens, closes
 * or blames more calls, this finds the accounts that the change affects, so that it need
 * not walk every key. An account is affected in one of two ways:
 *
 * - The breaker blames its key. The change names those keys itself.
 * - Its next step depends on the breaker although its key is not blamed. The account knows
 *   that when it is placed, and calls `visitOnNextChange`.
 *
 * Any other account holds only attempts that the breaker lets start before and after the
 * change, so it already waits for the right thing. The dispatcher asks the breaker again
 * before each attempt starts, so an account that is not visited never starts a rejected one.
 */
export class WaitingAccounts<A extends Numbered> {
  readonly #all = new Set<A>();
  readonly #toVisit = new Set<A>();

  add(account: A): void {
    this.#all.add(account);
  }

  delete(account: A): void {
    this.#all.delete(account);
    this.#toVisit.delete(account);
  }

  /** Has the breaker's next change visit `account`, whichever keys it blames, even if it is parked. */
  visitOnNextChange(account: A): void {
    this.#toVisit.add(account);
  }

  /**
   * Gives the accounts that a change must visit, and clears the marks of `visitOnNextChange`.
   * They are sorted so that refusals reach the oldest account first. The order does not
   * decide who gets a slot, which goes by the dispatcher's tickets.
   */
  takeToVisit(blamed: readonly (A | undefined)[] | "all"): A[] {
    const accounts = blamed === "all" ? this.#all : this.#toVisit;
    for (const account of blamed === "all" ? [] : blamed) {
      if (account && this.#all.has(account)) accounts.add(account);
    }
    const taken = [...accounts].sort((a, b) => a.number - b.number);
    this.#toVisit.clear();
    return taken;
  }
}
