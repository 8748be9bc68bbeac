/** How many attempts have each label. */
export class LabelCounts {
  readonly #counts = new Map<string | undefined, number>();
  readonly #total: LabelCounts | undefined;

  /** Each change is also made to `total`. */
  constructor(total?: LabelCounts) {
    this.#total = total;
  }

  /** The labels that some attempt has. */
  get labels(): Iterable<string | undefined> {
    return this.#counts.keys();
  }

  get isEmpty(): boolean {
    return this.#counts.size === 0;
  }

  add(label: string | undefined, change: number): void {
    const count = (this.#counts.get(label) ?? 0) + change;
    if (count > 0) this.#counts.set(label, count);
    else this.#counts.delete(label);
    this.#total?.add(label, change);
  }
}
