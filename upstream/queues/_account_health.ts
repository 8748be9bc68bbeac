// The state that users see in `status()` and `onStateChange`.

import { notify } from "../../core/error_handler.ts";
import type { AccountState, Health } from "./_account_state.ts";

export function healthOf(
  { gate, key, pause }: AccountState,
  now: number,
): Health {
  if (gate.breaker.looksDown(now, key)) return "down";
  return now < pause.until ? "paused" : "up";
}

/**
 * Tells `onStateChange` of any change since it was last told. For an account with a key,
 * that is only the end of a pause, which the `Pause` announces itself.
 */
export function announce(account: AccountState): void {
  const { plan, breaker } = account.gate;
  if (!account.pause.isOn && !breaker.isOpen && account.announced === "up") {
    return;
  }
  const now = account.now();
  account.pause.endIfOver(now);
  const state = healthOf(account, now);
  if (account.key !== undefined || state === account.announced) return;
  account.announced = state;
  const error = state === "down" ? breaker.lastError : account.pause.error;
  const hasError = state !== "up" && error !== undefined;
  notify(plan.onStateChange, hasError ? { state, error } : { state });
}
