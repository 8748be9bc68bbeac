// Checks the arguments of an `Upstream`.

import { keepContext } from "../../core/_async_context.ts";
import {
  checkCount,
  checkObject,
  checkOptional,
  checkScheduler,
  checkShape,
  checkType,
  refuse,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { toMillis, toPositiveMillis } from "../../core/duration.ts";
import { DEFAULTS, type Defaults } from "../../task/engine/mod.ts";
import { toRate } from "../../task/rates/mod.ts";
import { type Policy, toPolicy } from "../../task/retries/mod.ts";
import {
  type Costs,
  type NamedRate,
  OPEN_QUOTAS,
  type Store,
} from "../quotas/mod.ts";
import type { Quota, UpstreamOptions } from "../upstream_options.ts";

/** An upstream's options, checked and in milliseconds. */
export interface UpstreamPlan extends Defaults {
  readonly name: string;
  readonly policy: Policy;
  /** Whether it has been asked to repeat attempts that may have taken effect. */
  readonly mayRepeat: boolean;
  readonly timeout: number;
  readonly concurrency: number;
  readonly perKey: number;
  readonly maxQueued: number;
  readonly rates: readonly NamedRate[];
  /** One permit of each quota. */
  readonly defaultCosts: Costs;
  readonly failures: number;
  readonly cooldown: number;
  readonly isFailure: UpstreamOptions["isFailure"];
  readonly retryBudget: number;
  readonly waitForReady: boolean;
  readonly onStateChange: UpstreamOptions["onStateChange"];
  readonly store: Store | undefined;
}

/** Checks the arguments of the constructor. */
export function toUpstreamPlan(
  name: string,
  options: UpstreamOptions<string>,
): UpstreamPlan {
  checkType("name", name, "string");
  checkObject("options", options);
  refuseMisplaced("new Upstream", options);
  const { concurrency = Infinity, perKey = Infinity } = options;
  const { maxQueued = Infinity, quotas = {} } = options;
  const { retryBudget = 0.2, waitForReady = false, onStateChange, store } =
    options;
  const {
    scheduler = DEFAULTS.scheduler,
    grace = DEFAULTS.grace,
    abandon = false,
    timeout = Infinity,
  } = options;
  checkCount("concurrency", concurrency, 1);
  checkCount("perKey", perKey, 1);
  checkCount("maxQueued", maxQueued, 0);
  checkType("retryBudget", retryBudget, "number");
  if (!(retryBudget >= 0)) {
    refuse("retryBudget", retryBudget, "zero or more", RangeError);
  }
  checkType("waitForReady", waitForReady, "boolean");
  checkOptional("onStateChange", onStateChange, "function");
  checkOptional("isFailure", options.isFailure, "function");
  if (store !== undefined) {
    checkShape("store", store, OPEN_QUOTAS, "a QuotaStore");
  }
  checkScheduler(scheduler);
  checkType("abandon", abandon, "boolean");
  const rates = toRates(quotas);
  return {
    name,
    policy: toPolicy(options),
    mayRepeat: asksForRetries(options),
    timeout: toMillis("timeout", timeout),
    concurrency,
    perKey,
    maxQueued,
    rates,
    defaultCosts: rates.map(() => 1),
    ...toBreaker(options.breaker),
    isFailure: options.isFailure,
    retryBudget,
    waitForReady,
    onStateChange: onStateChange && keepContext(onStateChange),
    store: store as Store | undefined,
    scheduler,
    grace: toMillis("grace", grace),
    abandon,
  };
}

/** Whether the options of an upstream, or of a call, say that attempts may be repeated. */
export function asksForRetries(
  options: Pick<UpstreamOptions, "maxAttempts" | "isRetriable">,
): boolean {
  return options.maxAttempts !== undefined || options.isRetriable !== undefined;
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
): Pick<UpstreamPlan, "failures" | "cooldown"> {
  if (breaker === false) return { failures: Infinity, cooldown: 0 };
  checkObject("breaker", breaker);
  const { failures = 20, cooldown = 5000 } = breaker;
  checkCount("breaker.failures", failures, 1);
  const ms = toPositiveMillis("breaker.cooldown", cooldown);
  if (ms === Infinity) refuse("breaker.cooldown", ms, "finite", RangeError);
  return { failures, cooldown: ms };
}
