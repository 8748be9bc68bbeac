import type { Link } from "../../core/_linked_list.ts";
import type { CallerRequest } from "../../core/_workerd_request.ts";
import type { AttemptRecord, CallView } from "../breaker/mod.ts";
import type { Charge, Costs } from "../quotas/mod.ts";

/** An attempt that asks for a turn. This is all that the queues know of `../calls/`. */
export interface QueuedAttempt {
  readonly call: CallView;
  readonly costs: Costs;
  /** It must not change while the attempt is in a queue. */
  readonly priority: number;
  /**
   * When it will stop waiting. With no deadline it is `Number.MAX_VALUE`, which is still
   * before the `Infinity` that stands for a pause too long to wait out.
   */
  readonly givesUpAt: number;
  readonly request: CallerRequest | undefined;
  readonly isStopped: boolean;
  /** Its place in the queue. The queue sets this. */
  link: Link<QueuedAttempt> | undefined;
  /** Orders the attempts of one priority. The queue sets this. */
  arrival: number;
  /** Whether it has been set aside. The queue sets this, and never moves it back to the main list. */
  isAside: boolean;
  /** Sets the limit on its wait, which is about to start. This may stop the attempt. */
  prepareToWait(): void;
  /** It has left the queue, and holds a slot. */
  onTurn(charge: Charge, record: AttemptRecord): void;
  onRefused(error: unknown): void;
}
