// A class with time limits and pauses. `withVirtualTime` can test it as it is. It
// also takes a limiter and a scheduler, for tests that pass the fakes in by hand.
// The three test files beside it differ only in runner.

import {
  type ScheduledExecutor,
  SimpleTimeLimiter,
  sleep,
  systemScheduler,
  type TimeLimiter,
  TimeoutError,
} from "@belay/concurrent";

/** Fetches one price. */
export type Source = (
  symbol: string,
  signal: AbortSignal,
) => PromiseLike<number>;

/** Asks a slow source for prices: ten minutes a try, and three tries. */
export class QuoteClient {
  readonly #source: Source;
  readonly #scheduler: ScheduledExecutor;
  readonly #limiter: TimeLimiter;

  constructor(
    source: Source,
    scheduler: ScheduledExecutor = systemScheduler(),
    limiter: TimeLimiter = new SimpleTimeLimiter({ scheduler }),
  ) {
    this.#source = source;
    this.#scheduler = scheduler;
    this.#limiter = limiter;
  }

  async quote(symbol: string): Promise<string> {
    for (let attempt = 1;; attempt++) {
      try {
        const price = await this.#limiter.callWithTimeout(
          ({ signal }) => this.#source(symbol, signal),
          { minutes: 10 },
        );
        return `${symbol} ${price.toFixed(2)}`;
      } catch (error) {
        if (!(error instanceof TimeoutError) || attempt === 3) throw error;
        await sleep({ minutes: 10 * attempt }, { scheduler: this.#scheduler });
      }
    }
  }
}
