import { Heap, Ranked } from "../../core/_heap.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** The attempts of one queue that do not wait for readiness, and so may be refused. */
export class Impatient {
  readonly #entries = new Map<QueuedAttempt, Ranked<QueuedAttempt>>();
  readonly #byGiveUp = new Heap<Ranked<QueuedAttempt>>();

  constructor(attempts: Iterable<QueuedAttempt>) {
    for (const attempt of attempts) this.add(attempt);
  }

  add(attempt: QueuedAttempt): void {
    if (attempt.call.waitsForReady) return;
    const entry = new Ranked(attempt, attempt.givesUpAt);
    this.#entries.set(attempt, entry);
    this.#byGiveUp.add(entry);
  }

  remove(attempt: QueuedAttempt): void {
    const entry = this.#entries.get(attempt);
    if (!entry) return;
    this.#entries.delete(attempt);
    this.#byGiveUp.remove(entry);
  }

  /** Those that will give up before `time`, in the queue's order. */
  givingUpBefore(time: number): QueuedAttempt[] {
    const found: QueuedAttempt[] = [];
    for (const { rank, value } of this.#byGiveUp) {
      if (rank >= time) break;
      found.push(value);
    }
    return found.sort(inQueueOrder);
  }
}

function inQueueOrder(a: QueuedAttempt, b: QueuedAttempt): number {
  return b.priority - a.priority || a.arrival - b.arrival;
}
