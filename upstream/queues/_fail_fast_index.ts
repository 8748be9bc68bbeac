import { Heap, HeapNode } from "../../core/_heap.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** Is told which labels the attempts in a {@linkcode FailFastIndex} have. */
export interface LabelListener {
  onLabelAdded(label: string | undefined): void;
  onLabelRemoved(label: string | undefined): void;
}

/**
 * The attempts of one queue that fail fast: they lack `waitForReady`, so a pause or an outage
 * may refuse them. It finds them by label and by time, with no walk of the queue.
 */
export class FailFastIndex {
  readonly #entries = new Map<QueuedAttempt, HeapNode<QueuedAttempt>>();
  readonly #byGiveUp = new Heap(byGiveUpTime);
  readonly #byLabel = new Map<string | undefined, Set<QueuedAttempt>>();
  readonly #listener: LabelListener;

  constructor(attempts: Iterable<QueuedAttempt>, listener: LabelListener) {
    this.#listener = listener;
    for (const attempt of attempts) this.add(attempt);
  }

  add(attempt: QueuedAttempt): void {
    if (attempt.call.waitsForReady) return;
    const entry = new HeapNode(attempt);
    this.#entries.set(attempt, entry);
    this.#byGiveUp.add(entry);
    const { label } = attempt.call;
    const alike = this.#byLabel.get(label) ?? new Set();
    this.#byLabel.set(label, alike.add(attempt));
    if (alike.size === 1) this.#listener.onLabelAdded(label);
  }

  remove(attempt: QueuedAttempt): void {
    const entry = this.#entries.get(attempt);
    if (!entry) return;
    this.#entries.delete(attempt);
    this.#byGiveUp.remove(entry);
    const { label } = attempt.call;
    const alike = this.#byLabel.get(label)!;
    alike.delete(attempt);
    if (alike.size > 0) return;
    this.#byLabel.delete(label);
    this.#listener.onLabelRemoved(label);
  }

  /** Those that have one of these labels, in the queue's order. */
  withLabels(labels: (string | undefined)[] | "all"): QueuedAttempt[] {
    const found = labels === "all"
      ? [...this.#entries.keys()]
      : labels.flatMap((label) => [...this.#byLabel.get(label) ?? []]);
    return found.sort(inQueueOrder);
  }

  /** Those that will give up before `time`, in the queue's order. */
  givingUpBefore(time: number): QueuedAttempt[] {
    const found: QueuedAttempt[] = [];
    for (const { value: attempt } of this.#byGiveUp) {
      if (attempt.givesUpAt >= time) break;
      found.push(attempt);
    }
    return found.sort(inQueueOrder);
  }
}

function byGiveUpTime(
  a: HeapNode<QueuedAttempt>,
  b: HeapNode<QueuedAttempt>,
): number {
  return a.value.givesUpAt - b.value.givesUpAt;
}

function inQueueOrder(a: QueuedAttempt, b: QueuedAttempt): number {
  return b.priority - a.priority || a.arrival - b.arrival;
}
