import type { ScheduledExecutor } from "../../core/executor.ts";
import type { QueueClock } from "../../task/rates/mod.ts";
import type { Costs, QuotaHost } from "../quotas/mod.ts";
import type { AccountState } from "./_account_state.ts";
import { trimQueue } from "./_account_admission.ts";
import { announce } from "./_account_health.ts";

/** Has the dispatcher look at `account` again, after a change to its quotas or its pause. */
export function wakeAccount(account: AccountState): void {
  account.gate.dispatcher.update(account.entry);
  // Attempts that were let in to await a store's reply may now have to wait after all.
  trimQueue(account);
}

/** An account, as its quotas see it. */
export class AccountHost implements QuotaHost {
  readonly #account: AccountState;
  readonly #clock: QueueClock;

  constructor(account: AccountState) {
    this.#account = account;
    this.#clock = account.gate.dispatcher.clock;
  }

  get scheduler(): ScheduledExecutor {
    return this.#account.gate.scheduler;
  }

  get resolution(): number {
    return this.#clock.resolution;
  }

  get isAwaited(): boolean {
    return this.#account.queued > 0;
  }

  get demand(): number {
    const { queued, freeKeySlots, gate } = this.#account;
    // While the breaker is open, the attempts after the first may be held back.
    const slots = gate.breaker.isOpen ? 1 : gate.dispatcher.slotsPerAccount;
    return Math.min(queued, freeKeySlots, slots);
  }

  now(): number {
    return this.#clock.now();
  }

  *upcoming(): Generator<Costs> {
    let left = this.demand;
    for (const { costs } of this.#account.queue) {
      if (left-- <= 0) return;
      yield costs;
    }
  }

  wake(): void {
    wakeAccount(this.#account);
  }

  onSharedPause(until: number): void {
    this.#account.pause.set(until, this.now());
    announce(this.#account);
  }
}
