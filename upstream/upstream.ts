import { checkFunction } from "../core/_check.ts";
import { printObject, show } from "../core/_show.ts";
import { clockOf } from "../core/system_scheduler.ts";
import { INSPECT } from "../future/engine/mod.ts";
import { perClockOfTimers } from "../task/rates/mod.ts";
import { StreamCall, UpstreamCall } from "./calls/mod.ts";
import {
  checkKey,
  toCallPlan,
  toUpstreamPlan,
  type UpstreamPlan,
} from "./plans/mod.ts";
import { Gate } from "./queues/mod.ts";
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
 * A delay that the server asks for pauses every caller with the same `key`, and a run of failures opens
 * the circuit breaker, which marks the upstream as down.
 *
 * After a pause, calls resume at the quotas' even pace, and not in a burst. Only a cap,
 * which is a quota whose period is at least ten times another's, keeps the burst that it
 * had saved up. A call that the breaker or a pause refuses has the error behind that as
 * its `cause`, if this process saw it.
 *
 * A failed attempt may have taken effect, so by default it is retried only if the
 * server gave a delay. Set `maxAttempts` or `isRetriable` if calls are safe to repeat.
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
  readonly #plan: UpstreamPlan;
  readonly #gates = perClockOfTimers(
    (clock) => new Gate(this.#plan, clock),
    ({ dispatcher }) => dispatcher.running + dispatcher.queued > 0,
  );

  /**
   * Makes an upstream that is up. While it is idle, it holds no timer.
   *
   * @param name Names it in errors and watches, and in a `store`.
   * @param options Its limits, and when to try again.
   * @throws {TypeError} If an argument has the wrong type.
   * @throws {RangeError} If a number is out of range, as a `burst` above `permits` is.
   */
  constructor(name: string, options: UpstreamOptions<Q> = {}) {
    this.#plan = toUpstreamPlan(name, options as UpstreamOptions<string>);
  }

  /**
   * Runs `task` when its turn comes, and again after a retriable failure.
   *
   * An attempt that returns a `Response` with the status 429 or 5xx has failed, and
   * its `Retry-After` is honoured. The hooks get a `ResponseError`. If no other attempt
   * follows, the call fulfils with that response, as `fetch` does. Otherwise its body
   * is cancelled when the next attempt starts or the call rejects. Until then, a large
   * body keeps its connection.
   *
   * The responses of the undici and node-fetch packages are treated in the same way.
   *
   * An attempt that ignores its signal keeps its slot until it really ends. If it then
   * returns a `Response`, and there is no `onLateResult`, the body is cancelled.
   *
   * @param task One attempt.
   * @param options What an attempt costs, and what stops the call.
   * @returns The value of the attempt that succeeded. It rejects with the last
   * attempt's error, or with `RejectedError` if the first attempt was refused or the
   * call was drained. It rejects with `TimeoutError` when `timeout` passes, and with
   * the signal's reason when `signal` aborts.
   * @throws {TypeError} If an argument has the wrong type, or a cost names no quota.
   * @throws {RangeError} If a number is out of range, as a cost above `permits` is.
   */
  run<T>(
    task: (context: UpstreamContext<Q>) => T | PromiseLike<T>,
    options: UpstreamRunOptions<T, Q> = {},
  ): Promise<T> {
    checkFunction("task", task);
    const plan = toCallPlan("Upstream.run", this.#plan, options);
    const call = new UpstreamCall<T>(this.#gate(), plan, task);
    call.run();
    return call.result.promise;
  }

  /**
   * Like {@linkcode Upstream.run}, for a response that comes in chunks. An attempt is
   * retried only until its first chunk, so no chunk is given twice. It keeps its slot
   * and its signal until the stream has ended, so read the stream or close it.
   *
   * `attemptTimeout` bounds each wait for a chunk, and `timeout` bounds the whole. A
   * stream with no deadline is closed and reported if its first chunk is unread for 60 s.
   *
   * @example
   * ```ts
   * import { Upstream } from "@belay/concurrent";
   * import { assertEquals } from "@std/assert";
   *
   * const files = new Upstream("files", { attemptTimeout: { seconds: 5 } });
   * const chunks = await files.stream(async ({ signal }) =>
   *   (await fetch("data:,rope", { signal })).body!
   * );
   * let bytes = 0;
   * for await (const chunk of chunks) bytes += chunk.length;
   * assertEquals(bytes, 4);
   * ```
   *
   * @param open One attempt. It gives any iterable or stream, or a promise of one.
   * @param options What an attempt costs, and what stops the call.
   * @returns The chunks, once the first has arrived or there turns out to be none.
   * Until then it rejects as `run` does. A later error is thrown to the reader.
   * @throws {TypeError} If an argument has the wrong type, or a cost names no quota.
   * @throws {RangeError} If a number is out of range, as a cost above `permits` is.
   */
  stream<T>(
    open: (context: UpstreamContext<Q>) =>
      | Iterable<T>
      | AsyncIterable<T>
      | PromiseLike<Iterable<T> | AsyncIterable<T>>,
    options: Omit<UpstreamRunOptions<never, Q>, "onLateResult"> = {},
  ): Promise<AsyncGenerator<T, void, undefined>> {
    checkFunction("open", open);
    const plan = toCallPlan("Upstream.stream", this.#plan, options);
    const settings = { ...plan.settings, onLateResult: undefined };
    const call = new StreamCall<T>(this.#gate(), { ...plan, settings }, open);
    call.run();
    return call.opening.promise;
  }

  /**
   * Says how the upstream is doing, in this process.
   *
   * @param key The one key to report on. Without it, the counts cover all keys.
   * @returns Its state, how many attempts hold a slot, and how many wait for a turn.
   * @throws {TypeError} If `key` is not a string.
   */
  status(key?: string): {
    state: "up" | "paused" | "down";
    running: number;
    queued: number;
  } {
    if (key !== undefined) checkKey(key);
    return this.#gate().status(key);
  }

  /** @ignore @internal */
  [INSPECT](): string {
    const { name, concurrency, perKey, maxQueued } = this.#plan;
    const { policy, rates, timeout, waitForReady } = this.#plan;
    const quotas = rates.map(({ name, permits, per }) =>
      `${permits} ${name} in ${per} ms`
    );
    return printObject("Upstream", {
      name: show(name),
      ...this.status(),
      concurrency,
      ...perKey < Infinity && { perKey },
      maxQueued,
      quotas: `[${quotas.join(", ")}]`,
      maxAttempts: policy.maxAttempts,
      attemptTimeout: policy.attemptTimeout,
      ...timeout < Infinity && { timeout },
      waitForReady,
    });
  }

  #gate(): Gate {
    return this.#gates.get(clockOf(this.#plan.scheduler));
  }
}
