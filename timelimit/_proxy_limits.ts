import type { SignalSource } from "../core/_signal_source.ts";
import { guard } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { Members } from "./_data.ts";
import { TimedCall } from "./_timed_call.ts";
import type { ProxyOptions } from "./time_limiter.ts";

/** Takes a value that came after its caller had left. */
export type LateHandler = ((value: unknown) => unknown) | undefined;

/** The names under which pools lend a connection. */
const BORROWS = /(^|\.)(connect|getConnection|acquire)$/;

function callIfPresent(value: unknown, method: string): unknown {
  const fn = (value as Members | undefined)?.[method];
  return typeof fn === "function" ? fn.call(value) : undefined;
}

const release = (value: unknown) => callIfPresent(value, "release");

/** The limit and the options of one `newProxy`, which it puts on each wait. */
export class ProxyLimits {
  readonly withSignal: ProxyOptions["withSignal"];
  readonly #onLateResult: ProxyOptions["onLateResult"];
  readonly #scheduler: ScheduledExecutor;
  readonly #ms: number;

  constructor(scheduler: ScheduledExecutor, ms: number, options: ProxyOptions) {
    this.withSignal = options.withSignal;
    this.#onLateResult = options.onLateResult;
    this.#scheduler = scheduler;
    this.#ms = ms;
  }

  /** What is done with a late value of the method called `name`. */
  lateHandler(name: string): LateHandler {
    const onLateResult = this.#onLateResult;
    if (onLateResult) return (value) => onLateResult(value, name);
    return BORROWS.test(name) ? release : undefined;
  }

  /**
   * Starts the limit of one wait. If the caller leaves, the call aborts `source`
   * and closes `iterator`.
   */
  start(
    name: string,
    onLateResult: LateHandler,
    source: SignalSource | undefined,
    iterator?: object,
  ): TimedCall<unknown> {
    const label = name || "anonymous";
    const call = new TimedCall("raw", label, undefined, onLateResult, false);
    call.limit(this.#scheduler, this.#ms);
    call.startOutside(source, iterator && closerOf(iterator));
    return call;
  }
}

// A `for await` loop takes a failed `next()` to mean that the iterator has
// ended, and does not close it. After a timeout it has not ended.
function closerOf(iterator: object): () => void {
  return () => guard(() => callIfPresent(iterator, "return"));
}
