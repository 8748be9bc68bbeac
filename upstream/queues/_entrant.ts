import type { Caller, Trial } from "../breaker/mod.ts";
import type { Front } from "./_dispatcher.ts";
import type { LineMember } from "./_line.ts";
import type { Charge, Costs } from "../quotas/mod.ts";

/** An attempt, as the queue that it waits in sees it. */
export interface Entrant extends LineMember, Front {
  readonly call: Caller & { readonly waitsForReady: boolean };
  readonly costs: Costs;
  readonly isStopped: boolean;
  /** Bounds its wait, which is about to start. That may stop it. */
  prepareToWait(): void;
  /** It has left the queue, and holds a slot. */
  onTurn(charge: Charge, trial: Trial): void;
}
