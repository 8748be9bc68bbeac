// A drain's limit stops the items when it passes. Until then it changes nothing
// for the calls that they make.

import { assert, assertEquals } from "@std/assert";
import {
  ConcurrencyLimiter,
  forEachConcurrent,
  RateLimiter,
  retry,
  SimpleTimeLimiter,
  sleep,
  type TaskContext,
  taskScope,
  timeLeft,
  TimeoutError,
  Upstream,
} from "../mod.ts";
import { boom, throwBoom } from "./_support.ts";
import { errorOf, taskTest } from "./_tasks.ts";

type Handler = (context: TaskContext) => PromiseLike<unknown>;

/** Runs 32 messages, and drains after 10 ms with a limit of 10 s. */
async function consume(handle: Handler) {
  const counts = { handled: 0, putBack: 0, bad: 0 };
  const shutdown = new AbortController();
  sleep(10).then(() => shutdown.abort());
  const error = await errorOf(
    forEachConcurrent(Array(32).keys(), async (_, context) => {
      await sleep(20, context);
      await handle(context);
      counts.handled++;
    }, {
      concurrency: 32,
      drain: shutdown.signal,
      drainTimeout: 10_000,
      onSkipped: () => counts.putBack++,
      onError: () => counts.bad++,
    }),
  );
  return { ...counts, hasTimedOut: error instanceof TimeoutError };
}

const patient = { maxAttempts: 10, minDelay: 1000, jitter: 0 };

/** Each of these makes a handler that would need more time than the drain has. */
const STUCK: Record<string, () => Handler> = {
  "a retry": () => ({ signal }) => retry(throwBoom, { ...patient, signal }),
  "a retry with a longer timeout of its own": () => ({ signal }) =>
    retry(throwBoom, { ...patient, signal, timeout: { hours: 1 } }),
  "a retry inside a scope and a timed call": () => (context) =>
    taskScope(
      ({ signal }) =>
        new SimpleTimeLimiter().callWithTimeout(
          ({ signal }) => retry(throwBoom, { ...patient, signal }),
          { hours: 1 },
          { signal },
        ),
      context,
    ),
  "a retry whose server asks for 16 s": () => ({ signal }) =>
    retry(throwBoom, { signal, retryAfter: () => 16_000 }),
  "a wait for a limiter's slot"() {
    const limiter = new ConcurrencyLimiter(1);
    return (context) =>
      limiter.run((context) => sleep(60_000, context), context);
  },
  "a wait for a permit"() {
    const rate = new RateLimiter(1, 60_000);
    rate.tryAcquire();
    return (context) => rate.acquire(context);
  },
};
for (const waitForReady of [false, true]) {
  STUCK[`an upstream that is paused for 16 s (waitForReady: ${waitForReady})`] =
    () => {
      const upstream = new Upstream("shop", {
        waitForReady,
        retryAfter: () => 16_000,
      });
      return (context) => upstream.run(throwBoom, context);
    };
}

for (const [name, newHandler] of Object.entries(STUCK)) {
  taskTest(
    `a drain's limit stops ${name}, and fails no message`,
    async ({ clock }) => {
      assertEquals([await consume(newHandler()), clock.now()], [
        { handled: 0, putBack: 32, bad: 0, hasTimedOut: true },
        10_010,
      ]);
    },
  );
}

taskTest(
  "an upstream's turn is waited for past half of a drain's limit",
  async () => {
    const upstream = new Upstream("shop", { concurrency: 1 });
    assertEquals(
      await consume((context) =>
        upstream.run((context) => sleep(300, context), context)
      ),
      { handled: 32, putBack: 0, bad: 0, hasTimedOut: false },
    );
  },
);

taskTest(
  "a handler's own limit still makes it give up during a drain",
  async ({ clock }) => {
    const errors = new Set<unknown>();
    const counts = await consume(({ signal }) =>
      retry(throwBoom, { ...patient, signal, timeout: 2000 }).catch((error) => {
        errors.add(error);
        throw error;
      })
    );
    assertEquals([counts, [...errors], clock.now()], [
      { handled: 0, putBack: 0, bad: 32, hasTimedOut: false },
      [boom],
      1020,
    ]);
  },
);

taskTest(
  "timeLeft counts down to a drain's limit inside each attempt",
  async () => {
    const seen = new Set<number>();
    const { hasTimedOut } = await consume(({ signal }) =>
      retry(({ signal }) => (seen.add(timeLeft(signal)), throwBoom()), {
        ...patient,
        signal,
      })
    );
    assert(hasTimedOut);
    assertEquals([...seen], [9990, 8990, 6990, 2990]);
  },
);
