import type { Breaker } from "../breaker/mod.ts";
import type { Dispatcher } from "./_dispatcher.ts";
import type { LabelCounts } from "./_label_counts.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** The gate, as a {@linkcode KeyBlame} sees it. */
export interface BreakerSource {
  readonly breaker: Breaker;
  readonly dispatcher: Dispatcher;
  /** The labels of the attempts that its queues have set aside. */
  readonly asideLabels: LabelCounts;
}

/** Says what the breaker means for the attempts of one key. */
export class KeyBlame {
  readonly gate: BreakerSource;
  readonly #key: string | undefined;

  constructor(key: string | undefined, gate: BreakerSource) {
    this.#key = key;
    this.gate = gate;
  }

  /** Whether the attempt must wait now. Unlike `Breaker.rejects`, this is false for one that may probe. */
  holdsBackNow({ call }: QueuedAttempt): boolean {
    const { breaker, dispatcher } = this.gate;
    return breaker.isOpen && breaker.waitFor(call, dispatcher.clock.now()) > 0;
  }

  /**
   * Whether the breaker is sure to blame every call that has one of these labels. Empty counts
   * mean that every attempt set aside must wait to probe, and every outage rejects those.
   */
  blamesAll({ isEmpty, labels }: LabelCounts): boolean {
    const { outage } = this.gate.breaker;
    return isEmpty ||
      !!outage?.keys.blames(this.#key) && outage.blamesLabels(labels);
  }

  /** The labels whose calls the breaker may blame. */
  get suspectLabels(): (string | undefined)[] | "all" {
    const { outage } = this.gate.breaker;
    return outage?.keys.blames(this.#key) ? outage.labels.blamed : [];
  }
}
