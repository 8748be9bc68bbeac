// Checks the arguments of an `Upstream` and of its calls.

import { keepContext } from "../core/_async_context.ts";
import {
  checkCount,
  checkObject,
  checkOptional,
  checkScheduler,
  checkShape,
  checkType,
  refuse,
} from "../core/_check.ts";
import { show } from "../core/_show.ts";
import { toMillis, toPositiveMillis } from "../core/duration.ts";
import {
  DEFAULTS,
  type Defaults,
  type Policy,
  toPolicy,
  toRate,
} from "../task/engine/mod.ts";
import {
  type Costs,
  type NamedRate,
  OPEN_QUOTAS,
  type Store,
} from "./quotas.ts";
import type { Quota, UpstreamOptions } from "./upstream_options.ts";

/** An upstream's options, checked and in milliseconds. */
export interface Plan extends Defaults {
  readonly name: string;
  readonly policy: Policy;
  readonly concurrency: number;
  readonly maxQueued: number;
  readonly rates: readonly NamedRate[];
  /** One permit of each quota. */
  readonly defaultCosts: Costs;
  readonly failures: number;
  readonly cooldown: number;
  readonly retryBudget: number;
  readonly waitForReady: boolean;
  readonly onStateChange: UpstreamOptions["onStateChange"];
  readonly store: Store | undefined;
}

/** Checks the arguments of the constructor. */
export function toPlan(name: string, options: UpstreamOptions<string>): Plan {
  checkType("name", name, "string");
  checkObject("options", options);
  const { concurrency = Infinity, maxQueued = Infinity, quotas = {} } = options;
  const { retryBudget = 0.2, waitForReady = false, onStateChange, store } =
    options;
  const {
    scheduler = DEFAULTS.scheduler,
    grace = DEFAULTS.grace,
    abandon = false,
  } = options;
  checkCount("concurrency", concurrency, 1);
  checkCount("maxQueued", maxQueued, 0);
  checkType("retryBudget", retryBudget, "number");
  if (!(retryBudget >= 0)) {
    refuse("retryBudget", retryBudget, "zero or more", RangeError);
  }
  checkType("waitForReady", waitForReady, "boolean");
  checkOptional("onStateChange", onStateChange, "function");
  if (store !== undefined) {
    checkShape("store", store, OPEN_QUOTAS, "a QuotaStore");
  }
  checkScheduler(scheduler);
  checkType("abandon", abandon, "boolean");
  const rates = toRates(quotas);
  return {
    name,
    policy: toPolicy(options),
    concurrency,
    maxQueued,
    rates,
    defaultCosts: rates.map(() => 1),
    ...toBreaker(options.breaker),
    retryBudget,
    waitForReady,
    onStateChange: onStateChange && keepContext(onStateChange),
    store: store as Store | undefined,
    scheduler,
    grace: toMillis("grace", grace),
    abandon,
  };
}

function toRates(quotas: Record<string, Quota>): NamedRate[] {
  checkObject("quotas", quotas);
  return Object.entries(quotas).map(([name, quota]) => {
    checkObject(`quotas.${name}`, quota);
    return {
      name,
      ...toRate(quota.permits, quota.per, quota.burst, `quotas.${name}.`),
    };
  });
}

function toBreaker(
  breaker: UpstreamOptions["breaker"] = {},
): Pick<Plan, "failures" | "cooldown"> {
  if (breaker === false) return { failures: Infinity, cooldown: 0 };
  checkObject("breaker", breaker);
  const { failures = 20, cooldown = 5000 } = breaker;
  checkCount("breaker.failures", failures, 1);
  const ms = toPositiveMillis("breaker.cooldown", cooldown);
  if (ms === Infinity) refuse("breaker.cooldown", ms, "finite", RangeError);
  return { failures, cooldown: ms };
}

/** A cost as a user gives it. */
export type Cost = Partial<Record<string, number>>;

/** Checks `cost`, and gives `base` with the amounts that it names replaced. */
export function toCosts(
  { name, rates }: Plan,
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
export function toEstimate(plan: Plan, cost: Cost | undefined): Costs {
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
