import { checkCount, checkFunction, checkType } from "../core/_check.ts";
import { printObject, show } from "../core/_show.ts";
import { originOf } from "../core/_signal_origin.ts";
import { clockOf } from "../core/system_scheduler.ts";
import { INSPECT } from "../future/engine/mod.ts";
import {
  Answer,
  type Attempts,
  PerClock,
  RetryLoop,
  toSettings,
} from "../task/engine/mod.ts";
import { type CallPlan, UpstreamAttempt } from "./_attempt.ts";
import { Gate } from "./_gate.ts";
import { type Plan, toEstimate, toPlan } from "./_plan.ts";
import type {
  UpstreamContext,
  UpstreamOptions,
  UpstreamRunOptions,
} from "./upstream_options.ts";

/**
 * Someone else's server, and the state that all of its callers share. Make one
 * for each server, and send every call to it through {@linkcode Upstream.run}.
 *
 * Each attempt first waits for its turn: the upstream is neither paused nor down,
 * a slot is free, and every quota has room. Only then does `attemptTimeout` start.
 * A `retryAfter` delay pauses every caller, and a run of failures marks the
 * upstream as down.
 *
 * A failed attempt is retried by default, although it may have taken effect. A
 * call that is not idempotent needs `maxAttempts: 1` or an idempotency key.
 *
 * @example
 * ```ts
 * import { Upstream } from "@belay/concurrent";
 * import { withVirtualTime } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const models = new Upstream("models", {
 *   quotas: {
 *     requests: { permits: 600, per: { minutes: 1 } },
 *     tokens: { permits: 60_000, per: { minutes: 1 } },
 *   },
 *   attemptTimeout: { seconds: 30 },
 * });
 * await withVirtualTime(async (clock) => {
 *   const ask = () => models.run(() => clock.now(), { cost: { tokens: 500 } });
 *   assertEquals(await Promise.all([ask(), ask(), ask()]), [0, 500, 1000]);
 * });
 * ```
 */
export class Upstream<Q extends string = never> {
  readonly #plan: Plan;
  readonly #gates = new PerClock((clock) => new Gate(this.#plan, clock));

  /**
   * Makes an upstream that is up. While it is idle, it holds no timer.
   *
   * @param name Names it in errors and watches, and in a `store`.
   * @param options Its limits, and when to try again.
   */
  constructor(name: string, options: UpstreamOptions<Q> = {}) {
    this.#plan = toPlan(name, options as UpstreamOptions<string>);
  }

  /**
   * Runs `task` when its turn comes, and again after a retriable failure.
   *
   * @param task One attempt.
   * @param options What an attempt costs, and what stops the call.
   * @returns The value of the attempt that succeeded. It rejects with the last
   * attempt's error, or with `RejectedError` if the first attempt was refused.
   * @throws {RangeError} If a cost is more than its quota's `permits`.
   */
  run<T>(
    task: (context: UpstreamContext<Q>) => T | PromiseLike<T>,
    options: UpstreamRunOptions<T, Q> = {},
  ): Promise<T> {
    const plan = this.#plan;
    checkFunction("task", task);
    const settings = toSettings(options, plan);
    const { maxAttempts, waitForReady = plan.waitForReady } = options;
    if (maxAttempts !== undefined) checkCount("maxAttempts", maxAttempts, 1);
    checkType("waitForReady", waitForReady, "boolean");
    const gate = this.#gate();
    const call: CallPlan & Attempts<T> = {
      kind: "upstream",
      name: settings.label ?? plan.name,
      task,
      plan,
      settings,
      policy: maxAttempts ? { ...plan.policy, maxAttempts } : plan.policy,
      pool: gate,
      costs: toEstimate(plan, options.cost),
      waitsForReady: waitForReady,
      start: (parent, number) =>
        new UpstreamAttempt<T>(call, parent, number).start(),
      mayRetry: ({ askedDelay }) =>
        waitForReady || gate.allowsRetry(askedDelay !== undefined),
    };
    gate.onCall();
    const answer = new Answer<T>();
    new RetryLoop(call, answer, originOf(settings.signal)).start();
    return answer.promise;
  }

  /**
   * Says how the upstream is doing, in this process.
   *
   * @returns Its state, how many attempts hold a slot, and how many wait for a turn.
   */
  status(): {
    state: "up" | "paused" | "down";
    running: number;
    queued: number;
  } {
    const gate = this.#gate();
    return { state: gate.state(), running: gate.running, queued: gate.queued };
  }

  /** @internal */
  [INSPECT](): string {
    const { name, concurrency, maxQueued, policy, rates, waitForReady } =
      this.#plan;
    const quotas = rates.map(({ name, permits, per }) =>
      `${permits} ${name} in ${per} ms`
    );
    return printObject("Upstream", {
      name: show(name),
      ...this.status(),
      concurrency,
      maxQueued,
      quotas: `[${quotas.join(", ")}]`,
      maxAttempts: policy.maxAttempts,
      attemptTimeout: policy.attemptTimeout,
      waitForReady,
    });
  }

  #gate(): Gate {
    return this.#gates.get(clockOf(this.#plan.scheduler));
  }
}
