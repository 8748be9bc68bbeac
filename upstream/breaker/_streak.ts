import type { CallKind } from "./_outcome.ts";

/** One key or label is blamed after this many failures, since fewer may be bad luck. */
const CHANCES = 3;

/**
 * Once the server has succeeded or the breaker is open, at least this many keys or labels
 * must fail before all are blamed, however low the threshold.
 */
const MANY = 5;

/** The keys, or else the labels, that have failed. */
class Names {
  /** How many more failures each name is allowed before it is blamed. */
  readonly #chances = new Map<string | undefined, number>();
  /** Whether so many names have failed that all are blamed. */
  #areMany = false;

  /**
   * Notes a failure of `name`. A new name is blamed after `chances` failures. Once
   * `many` different names have failed, every name is blamed.
   */
  add(name: string | undefined, chances: number, many: number): void {
    this.#chances.set(name, (this.#chances.get(name) ?? chances) - 1);
    this.#areMany ||= this.#chances.size >= many;
  }

  #hasNoChanceLeft(name: string | undefined): boolean {
    return (this.#chances.get(name) ?? Infinity) <= 0;
  }

  blames(name: string | undefined): boolean {
    return this.#areMany || this.#hasNoChanceLeft(name);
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

  /**
   * Whether `name` is one of several, and is blamed for failures of its own. If it is the only name
   * that has failed, it may be the one that every call has, which would say nothing.
   */
  singlesOut(name: string | undefined): boolean {
    return this.#chances.size > 1 && this.#hasNoChanceLeft(name);
  }
}

/** The failures since the last success, and whom they blame. */
export class Streak {
  /** The earliest end of a pause since the last success, which is when a retry can first test the server. */
  pauseEnd = Infinity;
  readonly keys: Names = new Names();
  readonly labels: Names = new Names();
  readonly #threshold: number;
  /** Whether the server has ever succeeded. */
  readonly #hasSucceeded: boolean;
  /**
   * The few longest time limits of the failures, longest first. Calls are judged by the last
   * of them, so that one stray failure does not blame the calls that have more time.
   */
  #limits: number[] = [];

  constructor(threshold: number, hasSucceeded: boolean) {
    this.#hasSucceeded = hasSucceeded;
    this.#threshold = threshold;
  }

  add({ key, label, timeLimit }: CallKind, isOpen: boolean): void {
    // While the breaker is closed, a low threshold lowers the chances, so that a key whose
    // failures alone open the breaker is blamed by then.
    const chances = Math.min(CHANCES, this.#threshold);
    // All names are blamed once `max(threshold, MANY)` have failed. While the breaker is closed and
    // nothing has ever succeeded, 2 replaces `MANY`. That matters only for a threshold below `MANY`,
    // which can then reject every call to a server that has been dead from the start.
    const least = isOpen || this.#hasSucceeded ? MANY : 2;
    const many = Math.max(least, this.#threshold);
    this.keys.add(key, isOpen ? CHANCES : chances, many);
    this.labels.add(label, isOpen ? CHANCES : chances, many);
    this.#limits = [...this.#limits, timeLimit].sort((a, b) => b - a)
      .slice(0, chances);
  }

  /**
   * A call is blamed only if its key, its label and its time limit all are. Latency
   * varies, so time limits within a factor of two count as alike, here and in `_blame.ts`.
   */
  blames(call: CallKind): boolean {
    return this.keys.blames(call.key) && this.labels.blames(call.label) &&
      call.timeLimit <= 2 * this.#limits.at(-1)!;
  }

  /**
   * Whether every call with a blamed key and one of these labels is blamed, whatever
   * its time limit.
   */
  blamesLabels(labels: Iterable<CallKind["label"]>): boolean {
    return this.#limits.at(-1) === Infinity && this.labels.blamesEach(labels);
  }

  /**
   * Whether `call` may succeed although `failed` did not. It may if it has more than
   * twice the time limit. It also may if the key or the label of `failed` is singled
   * out, and `call` shares neither a key nor a label that is singled out.
   */
  tellsApart(call: CallKind, failed: CallKind): boolean {
    if (call.timeLimit > 2 * failed.timeLimit) return true;
    const byKey = this.keys.singlesOut(failed.key);
    const byLabel = this.labels.singlesOut(failed.label);
    return (byKey || byLabel) && !(byKey && call.key === failed.key) &&
      !(byLabel && call.label === failed.label);
  }
}
