// Servers and callers with uneven latencies, for the tests of the breaker.

import {
  forEachConcurrent,
  RejectedError,
  sleep,
  type TaskContext,
  Upstream,
  type UpstreamOptions,
} from "../mod.ts";
import { type FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
import { creep, seeded } from "./_creeping.ts";

/** The seeds with which a case written by hand is run. */
export const SEEDS = [1, 2, 3];

/** What a server may send as its Retry-After during an outage. */
export const RETRY_AFTERS = [
  undefined,
  "0",
  "Thu, 01 Jan 2015 00:00:00 GMT",
  "1",
];

/** The error for an HTTP status. */
export class HttpError extends Error {
  readonly status: number;
  readonly retryAfter: string | undefined;

  constructor(status: number, retryAfter?: string) {
    super(`${status}`);
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

/** What became of a stream of calls. */
export interface Tally {
  calls: number;
  succeeded: number;
  refused: number;
}

/** An upstream in front of a server, on a clock that creeps. */
export class Traffic {
  readonly clock: FakeScheduledExecutor;
  readonly random: () => number;
  readonly upstream: Upstream;
  /** When each request reached the server. */
  readonly requests: number[] = [];
  /** When the upstream announced that it was down. */
  readonly downAt: number[] = [];

  constructor(
    clock: FakeScheduledExecutor,
    seed: number,
    options: UpstreamOptions,
  ) {
    this.clock = clock;
    this.random = seeded(seed);
    this.upstream = new Upstream("server", {
      maxAttempts: 3,
      retryAfter: (error) => (error as HttpError).retryAfter,
      onStateChange: ({ state }) =>
        state === "down" && this.downAt.push(clock.now()),
      ...options,
    });
  }

  /** One request. It takes from a third to three times `ms`, and then throws `error`, if any. */
  async request(
    { signal }: TaskContext,
    ms: number,
    error?: HttpError | false,
  ) {
    this.requests.push(this.clock.now());
    await sleep(ms * 3 ** (2 * this.random() - 1), { signal });
    if (error) throw error;
  }

  /** A task whose server responds with 503, with that Retry-After, from 1 s until `end`. */
  outageUntil(end: number, header: string | undefined) {
    return (context: TaskContext) =>
      this.request(
        context,
        40,
        this.isBetween(1000, end) && new HttpError(503, header),
      );
  }

  /** Makes calls at random, `rate` a second, until `end`. */
  async arrive(
    rate: number,
    end: number,
    call: () => Promise<unknown>,
  ): Promise<Tally> {
    const [tally, calls] = [{ calls: 0, succeeded: 0, refused: 0 }, []] as [
      Tally,
      Promise<unknown>[],
    ];
    while (true) {
      await sleep(-1000 / rate * Math.log(this.random()));
      if (this.clock.now() >= end) break;
      tally.calls++;
      calls.push(
        call().then(
          () => tally.succeeded++,
          (error) => error instanceof RejectedError && tally.refused++,
        ),
      );
    }
    await Promise.all(calls);
    return tally;
  }

  /** The manual's batch. It gives the rows that were lost. `options` may differ by row. */
  async batch(
    rows: number,
    task: (context: TaskContext, row: number) => unknown,
    options: object | (() => object) = {},
    inHand = 16,
  ): Promise<number[]> {
    const lost: number[] = [];
    await forEachConcurrent(
      Array(rows).keys(),
      (row, { signal }) =>
        this.upstream.run((context) => task(context, row), {
          signal,
          waitForReady: true,
          maxAttempts: 10,
          ...typeof options === "function" ? options() : options,
        }),
      { concurrency: inHand, onError: (_, row) => lost.push(row) },
    );
    return lost;
  }

  isBetween(start: number, end: number): boolean {
    return this.clock.now() >= start && this.clock.now() < end;
  }

  requestsBetween(start: number, end: number): number {
    return this.requests.filter((time) => time >= start && time < end).length;
  }
}

/** Runs `body` in virtual time. */
export function withTraffic<T>(
  seed: number,
  options: UpstreamOptions,
  body: (traffic: Traffic) => Promise<T>,
): Promise<T> {
  return withVirtualTime((clock) => {
    creep(clock);
    return body(new Traffic(clock, seed, options));
  }, { seed, maxSteps: Infinity });
}

/** A test that is run with each of the {@linkcode SEEDS}. */
export function trafficTest(
  name: string,
  options: UpstreamOptions,
  body: (traffic: Traffic) => Promise<void>,
): void {
  Deno.test(name, async () => {
    for (const seed of SEEDS) await withTraffic(seed, options, body);
  });
}
