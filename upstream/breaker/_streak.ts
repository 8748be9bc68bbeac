/** What tells one kind of call from another. */
export interface Kind {
  readonly key: string | undefined;
  readonly label: string | undefined;
  /** How long an attempt of it is given. */
  readonly timeLimit: number;
}

/** One key or label is blamed after so many failures, since fewer may be bad luck. */
const CHANCES = 3;

/** With a low threshold, it still takes so many keys or labels to blame all the rest. */
const MANY = 5;

/** The keys, or else the labels, that have failed. */
class Names {
  readonly #chances = new Map<string | undefined, number>();
  #areMany = false;

  add(name: string | undefined, chances: number, many: number): void {
    this.#chances.set(name, (this.#chances.get(name) ?? chances) - 1);
    this.#areMany ||= this.#chances.size >= many;
  }

  blames(name: string | undefined): boolean {
    return this.#areMany || this.#chances.get(name)! <= 0;
  }

  /** The names that it blames, which are few, or else `"all"`. */
  get blamed(): (string | undefined)[] | "all" {
    if (this.#areMany) return "all";
    return [...this.#chances.keys()].filter((name) => this.blames(name));
  }

  blamesEach(names: Iterable<string | undefined>): boolean {
    if (this.#areMany) return true;
    for (const name of names) if (!this.blames(name)) return false;
    return true;
  }

  /** Whether `name` is one of several, and is blamed for failures of its own. */
  singlesOut(name: string | undefined): boolean {
    return this.#chances.size > 1 && this.#chances.get(name)! <= 0;
  }
}

/** The failures since the last answer, and whom they blame. */
export class Streak {
  failures = 0;
  /** When the first pause since the last answer ends. */
  pauseEnd = Infinity;
  readonly keys: Names = new Names();
  readonly labels: Names = new Names();
  readonly #threshold: number;
  /** Whether the server has ever answered, and so has earned some trust. */
  readonly #hasAnswered: boolean;
  /** The few longest time limits of the failures, so that one stray failure blames nobody. */
  #limits: number[] = [];

  constructor(threshold: number, hasAnswered: boolean) {
    this.#hasAnswered = hasAnswered;
    this.#threshold = threshold;
  }

  add({ key, label, timeLimit }: Kind, isDown: boolean): void {
    // Until it is down, a low threshold lowers these, so that it can blame somebody.
    const chances = Math.min(CHANCES, this.#threshold);
    const least = isDown || this.#hasAnswered ? MANY : 2;
    const many = Math.max(least, this.#threshold);
    this.failures++;
    this.keys.add(key, isDown ? CHANCES : chances, many);
    this.labels.add(label, isDown ? CHANCES : chances, many);
    this.#limits = [...this.#limits, timeLimit].sort((a, b) => b - a)
      .slice(0, chances);
  }

  /** A call is blamed only if its key, its label and its time limit all are. */
  blames(call: Kind): boolean {
    return this.keys.blames(call.key) && this.labels.blames(call.label) &&
      call.timeLimit <= 2 * this.#limits.at(-1)!;
  }

  /** Whether it blames every call whose key it blames, and that has one of these labels. */
  blamesLabels(labels: Iterable<Kind["label"]>): boolean {
    return this.#limits.at(-1) === Infinity && this.labels.blamesEach(labels);
  }

  /** Whether `call` has far more time than `failed`, or lacks the names that single it out. */
  tellsApart(call: Kind, failed: Kind): boolean {
    if (call.timeLimit > 2 * failed.timeLimit) return true;
    const byKey = this.keys.singlesOut(failed.key);
    const byLabel = this.labels.singlesOut(failed.label);
    return (byKey || byLabel) && !(byKey && call.key === failed.key) &&
      !(byLabel && call.label === failed.label);
  }
}
