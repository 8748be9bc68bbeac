/** An account, as {@linkcode AffectedAccounts} sees it. */
interface Indexable {
  readonly number: number;
  readonly queue: { indexFailFast(): void };
}

type Label = string | undefined;

/**
 * Finds the accounts that must be visited when the breaker opens, closes or blames more
 * calls, so that no such change walks every key. There are two kinds:
 *
 * - An account with attempts that are now blamed and lack `waitForReady`. They are refused
 *   at once. Such accounts are found by their keys, or by label if every key is blamed.
 * - An account that has called `visitOnNextChange`, because the change may give it another
 *   first attempt that could start sooner.
 *
 * Any other account can stay where it is. The breaker is asked again whenever an account is
 * offered a slot, so it never starts an attempt that the breaker holds back.
 */
export class AffectedAccounts<A extends Indexable> {
  /** For each label, the accounts whose `FailFastIndex` has an attempt with it. */
  readonly #byLabel = new Map<Label, Set<A>>();
  /** The accounts that have attempts without `waitForReady`, and no index of them yet. */
  readonly #unindexed = new Set<A>();
  readonly #marked = new Set<A>();

  /** Has `account` index its queue before the next search by label. */
  indexLater(account: A): void {
    this.#unindexed.add(account);
  }

  addLabel(account: A, label: Label): void {
    this.#byLabel.set(
      label,
      (this.#byLabel.get(label) ?? new Set()).add(account),
    );
  }

  removeLabel(account: A, label: Label): void {
    const accounts = this.#byLabel.get(label)!;
    accounts.delete(account);
    if (accounts.size === 0) this.#byLabel.delete(label);
  }

  /** Has the breaker's next change visit `account`, whichever calls it blames. */
  visitOnNextChange(account: A): void {
    this.#marked.add(account);
  }

  /** The queue of `account` has become empty. */
  forget(account: A): void {
    this.#unindexed.delete(account);
    this.#marked.delete(account);
  }

  /** The accounts with an attempt that lacks `waitForReady` and has one of these labels. */
  withLabels(labels: readonly Label[] | "all"): A[] {
    for (const account of this.#unindexed) account.queue.indexFailFast();
    this.#unindexed.clear();
    return (labels === "all" ? [...this.#byLabel.keys()] : labels)
      .flatMap((label) => [...this.#byLabel.get(label) ?? []]);
  }

  /**
   * Gives `blamed` and the marked accounts, and clears the marks. They are sorted so that
   * refusals reach the oldest account first. The order does not decide who gets a slot.
   */
  takeToVisit(blamed: readonly A[] = []): A[] {
    const accounts = new Set([...blamed, ...this.#marked]);
    this.#marked.clear();
    return [...accounts].sort((a, b) => a.number - b.number);
  }
}
