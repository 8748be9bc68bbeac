// Checks the arguments of one call on an upstream.

import {
  checkCount,
  checkFunction,
  checkObject,
  checkSignal,
  checkType,
  refuse,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { show } from "../../core/_show.ts";
import { toMillis } from "../../core/duration.ts";
import { type Settings, toSettings } from "../../task/engine/mod.ts";
import type { Policy } from "../../task/retries/mod.ts";
import { asksForRetries, type UpstreamPlan } from "./_upstream_plan.ts";
import type { Costs } from "../quotas/mod.ts";
import type { UpstreamRunOptions } from "../upstream_options.ts";

/** A call's options, checked and in milliseconds. */
export interface CallPlan {
  readonly settings: Settings;
  readonly policy: Policy;
  /** Whether it may retry an attempt for which the server gave no delay. */
  readonly mayRepeat: boolean;
  readonly costs: Costs;
  readonly waitsForReady: boolean;
  readonly priority: number;
  readonly key: string | undefined;
  readonly drain: AbortSignal | undefined;
}

/** Checks the options that `caller` was given. Most are absent, and cost little. */
export function toCallPlan(
  caller: string,
  plan: UpstreamPlan,
  options: UpstreamRunOptions<never, string>,
): CallPlan {
  const settings = toSettings(options, plan);
  refuseMisplaced(caller, options);
  const { waitForReady, priority, key, drain } = options;
  if (waitForReady !== undefined) {
    checkType("waitForReady", waitForReady, "boolean");
  }
  if (priority !== undefined) checkPriority(priority);
  if (key !== undefined) checkKey(key);
  if (drain !== undefined) checkSignal(drain, "drain");
  return {
    settings,
    policy: toCallPolicy(plan.policy, options),
    mayRepeat: plan.mayRepeat || asksForRetries(options),
    costs: toEstimate(plan, options.cost),
    waitsForReady: waitForReady ?? plan.waitForReady,
    priority: priority ?? 0,
    key,
    drain: drain ?? undefined,
  };
}

/** The upstream's `policy`, with the parts that a call's `options` replace. */
function toCallPolicy(
  policy: Policy,
  options: UpstreamRunOptions<never, string>,
): Policy {
  const { maxAttempts, attemptTimeout, isRetriable, onRetry } = options;
  if (maxAttempts !== undefined) {
    checkCount("maxAttempts", maxAttempts, 1);
    policy = { ...policy, maxAttempts };
  }
  if (attemptTimeout !== undefined) {
    const ms = toMillis("attemptTimeout", attemptTimeout);
    policy = { ...policy, attemptTimeout: ms };
  }
  if (isRetriable !== undefined) {
    checkFunction("isRetriable", isRetriable);
    policy = { ...policy, isRetriable };
  }
  if (onRetry !== undefined) {
    checkFunction("onRetry", onRetry);
    policy = { ...policy, onRetry };
  }
  return policy;
}

/** Even a key of the wrong type may be a secret, so the error shows only its type. */
export function checkKey(key: unknown): void {
  if (typeof key === "string") return;
  const type = key === null ? "null" : `a value of type ${typeof key}`;
  throw new TypeError(`Cannot accept key: ${type} is not a string`);
}

function checkPriority(priority: number): void {
  checkType("priority", priority, "number");
  if (!Number.isFinite(priority)) {
    refuse("priority", priority, "finite", RangeError);
  }
}

/** A cost as a user gives it. */
export type Cost = Partial<Record<string, number>>;

/** Checks `cost`, and gives `base` with the amounts that it names replaced. */
export function toCosts(
  { name, rates }: UpstreamPlan,
  cost: Cost,
  base: Costs,
  argument = "cost",
): Costs {
  checkObject(argument, cost);
  const costs = [...base];
  for (const [quota, amount] of Object.entries(cost)) {
    const index = rates.findIndex((rate) => rate.name === quota);
    if (index < 0) {
      throw new TypeError(
        `Cannot accept ${argument}: ${show(name)} has no quota called ${
          show(quota)
        }`,
      );
    }
    if (amount === undefined) continue;
    checkType(`${argument}.${quota}`, amount, "number");
    if (!(amount >= 0 && amount <= Number.MAX_SAFE_INTEGER)) {
      refuse(
        `${argument}.${quota}`,
        amount,
        "a finite number of 0 or more",
        RangeError,
      );
    }
    costs[index] = Math.ceil(amount);
  }
  return costs;
}

/** Like {@linkcode toCosts} for an estimate, which must fit into one period. */
function toEstimate(plan: UpstreamPlan, cost: Cost | undefined): Costs {
  if (cost === undefined) return plan.defaultCosts;
  const costs = toCosts(plan, cost, plan.defaultCosts);
  plan.rates.forEach(({ name, permits }, i) => {
    if (costs[i]! <= permits) return;
    throw new RangeError(
      `Cannot accept cost.${name}: ${
        costs[i]
      } is more than the ${permits} permits of a period`,
    );
  });
  return costs;
}
