import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import { AbstractFuture, sleep, transform } from "../../future/mod.ts";
import {
  type FakeScheduledExecutor,
  withVirtualTime,
} from "../../testing/mod.ts";
import { creep } from "../../tests/_creeping.ts";
import { replaceGlobalTimers } from "../../tests/_global_timers.ts";
import {
  bad,
  boom,
  reasonOf,
  refusingScheduler,
} from "../../tests/_support.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import { RateLimiter, type ScheduledExecutor, TimeoutError } from "../mod.ts";

const SECOND = { seconds: 1 };

/** A scheduler whose timers fire as late as `lateness` says. */
function tardy(
  clock: FakeScheduledExecutor,
  lateness: (ms: number) => number,
): ScheduledExecutor {
  return {
    now: () => clock.now(),
    execute: (task) => clock.execute(task),
    schedule: (task, ms) =>
      clock.schedule(task, ms as number + lateness(ms as number)),
  };
}

const timesOf = (
  rate: RateLimiter,
  clock: ScheduledExecutor,
  counts: number[],
) =>
  Promise.all(
    counts.map((permits) => rate.acquire({ permits }).then(() => clock.now())),
  );

/** Whether no span shorter than `per` holds more than `permits` of `times`. */
const staysWithin = (times: number[], permits: number, per: number) =>
  times.every((time, i) => i < permits || time - times[i - permits]! >= per);

timingTest(
  "RateLimiter spreads grants evenly, and one that can be made now needs no timer",
  async ({ clock }) => {
    const rate = new RateLimiter(10, SECOND);
    assertEquals([
      rate.acquire().isDone(),
      clock.pendingCount,
      rate.tryAcquire(),
    ], [true, 0, false]);
    assertEquals(await timesOf(rate, clock, [1, 1, 1]), [100, 200, 300]);
    await sleep({ hours: 1 });
    assertEquals([rate.tryAcquire(), rate.tryAcquire()], [true, false]);
  },
);

timingTest(
  "after idleness a burst goes together, and no second holds 11",
  async ({ clock }) => {
    const rate = new RateLimiter(10, SECOND, { burst: 4 });
    assertEquals(await timesOf(rate, clock, Array(12).fill(1)), [
      0,
      0,
      0,
      0,
      100,
      200,
      300,
      400,
      500,
      600,
      1000,
      1100,
    ]);
    await sleep(8900);
    assertEquals(await timesOf(rate, clock, Array(5).fill(1)), [
      10_000,
      10_000,
      10_000,
      10_000,
      10_100,
    ]);
  },
);

timingTest(
  "after the event loop stalls for 250 ms, grants stay evenly spread",
  async ({ clock }) => {
    const stalls = [0, 250];
    const rate = new RateLimiter(10, SECOND, {
      scheduler: tardy(clock, () => stalls.shift() ?? 0),
    });
    assertEquals(await timesOf(rate, clock, Array(5).fill(1)), [
      0,
      100,
      450,
      550,
      650,
    ]);
  },
);

timingTest(
  "a large request is served first, and is paid for by the next",
  async ({ clock }) => {
    const rate = new RateLimiter(10, SECOND);
    assertEquals(await timesOf(rate, clock, [5, 1]), [0, 500]);
    const large = timesOf(rate, clock, [10]);
    await sleep(200);
    assertEquals(rate.tryAcquire(), false);
    assertEquals([await timesOf(rate, clock, [1]), await large], [[2500], [
      1500,
    ]]);
  },
);

timingTest(
  "a waiter that leaves costs the others nothing",
  async ({ clock, abortAfter }) => {
    const rate = new RateLimiter(10, SECOND);
    assertEquals(
      await errorOf(rate.acquire({ signal: AbortSignal.abort(boom) })),
      boom,
    );
    assert(rate.acquire({ timeout: 0 }).isDone());
    const cancelled = rate.acquire({ permits: 10 });
    const leavers = [
      rate.acquire({ signal: abortAfter(10, boom) }),
      rate.acquire({ timeout: 20 }),
    ].map(errorOf);
    const stayers = timesOf(rate, clock, [1, 1]);
    await sleep(30);
    cancelled.cancel();
    assertEquals([await stayers, await leavers[0]], [[100, 200], boom]);
    assertInstanceOf(await leavers[1], TimeoutError);
    rate.acquire().cancel();
  },
);

timingTest(
  "an abort takes no permit for a waiter that it has yet to reach",
  async ({ abortAfter }) => {
    const rate = new RateLimiter(10, SECOND);
    const signal = abortAfter(500, boom);
    const waits = [1, 10, 1].map((permits) =>
      errorOf(rate.acquire({ permits, signal }))
    );
    assertEquals([await Promise.all(waits), rate.tryAcquire()], [[
      "no error",
      boom,
      boom,
    ], true]);
  },
);

timingTest(
  "at 100,000 a second, on timers that fire once a millisecond, the rate is within 2% and never above",
  async ({ clock }) => {
    let firings = 0;
    const scheduler = tardy(
      clock,
      (ms) =>
        Math.ceil(ms) - ms + (++firings % 100 === 0 ? 8 : firings % 7 / 10),
    );
    const rate = new RateLimiter(100_000, SECOND, { scheduler });
    const times: number[] = [];
    while (clock.now() < 2500) {
      if (!rate.tryAcquire()) await rate.acquire();
      times.push(clock.now());
    }
    assert(
      times.length > 0.98 * 250_000 && staysWithin(times, 100_000, 1000),
      `${times.length}`,
    );
  },
);

Deno.test("on real timers, the rate is never above its limit", async () => {
  const rate = new RateLimiter(5000, 50);
  const start = performance.now();
  for (let i = 0; i <= 20_000; i++) await rate.acquire();
  assert(performance.now() - start >= 200);
});

Deno.test("whatever is asked, and however late timers are, no span holds too many and nobody overtakes", async () => {
  const request = fc.record({
    pause: fc.nat(40),
    count: fc.integer({ min: 1, max: 7 }),
  });
  const property = fc.asyncProperty(
    fc.array(request, { size: "max", maxLength: 40 }),
    fc.integer({ min: 1, max: 7 }),
    fc.array(fc.nat(60)),
    (requests, burst, lateness) =>
      withVirtualTime(async (clock) => {
        const rate = new RateLimiter(7, 100, {
          burst,
          scheduler: tardy(clock, () => lateness.pop() ?? 0),
        });
        const times: number[] = [];
        const order: number[] = [];
        const waits: unknown[] = [];
        for (const [i, { pause, count }] of requests.entries()) {
          await sleep(pause);
          const wait = rate.acquire({ permits: count });
          wait.addListener(
            () => (order.push(i),
              times.push(...Array(count).fill(clock.now()))),
          );
          waits.push(wait);
        }
        await Promise.all(waits);
        assert(staysWithin(times, 7, 100), `${times}`);
        assertEquals([order, clock.pendingCount], [[...requests.keys()], 0]);
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

Deno.test("whatever is asked of a limiter on a clock that creeps, it is kept, and used while anyone waits", async () => {
  const property = fc.asyncProperty(
    fc.array(fc.integer({ min: 1, max: 7 }), {
      minLength: 100,
      maxLength: 100,
    }),
    fc.integer({ min: 1, max: 70 }),
    (counts, burst) =>
      withVirtualTime(async (clock) => {
        creep(clock);
        const rate = new RateLimiter(70, 1000, { burst });
        const times: number[] = [];
        await Promise.all(counts.map((permits) => {
          const wait = rate.acquire({ permits });
          wait.addListener(() =>
            times.push(...Array(permits).fill(clock.now()))
          );
          return wait;
        }));
        assert(staysWithin(times, 70, 999.9), `${times}`);
        // A period can end with room for all but one permit of the next request.
        assert(
          times.at(-1)! <= 1002 * times.length / (70 - 6),
          `${times.at(-1)}`,
        );
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

Deno.test("a limiter starts afresh on each test's clock, and when its clock goes back", async () => {
  const shared = new RateLimiter(1, { hours: 1 });
  const test = (now: number) =>
    withVirtualTime((clock) => timesOf(shared, clock, [1, 1]), { now });
  assertEquals(await Promise.all([test(0), test(5)]), [[0, 3_600_000], [
    5,
    3_600_005,
  ]]);
  assert(shared.tryAcquire());

  let now = 500;
  const scheduler = {
    ...refusingScheduler,
    now: () => now,
    schedule: () => ({ cancel() {} }),
  };
  const rate = new RateLimiter(1, 100, { scheduler });
  const waits = [rate.acquire(), rate.acquire()];
  now = 0;
  assertEquals([rate.tryAcquire(), waits.map((wait) => wait.isDone())], [
    false,
    [true, true],
  ]);
});

Deno.test("global fake timers drive a limiter, even if they do not move the clock", () => {
  using timers = replaceGlobalTimers();
  const rate = new RateLimiter(1, { minutes: 1 });
  const waits = [1, 2, 3, 4].map(() => rate.acquire());
  timers.clock.tick({ minutes: 2 });
  assertEquals(waits.map((wait) => wait.isDone()), [true, true, true, false]);
});

Deno.test("a scheduler that throws fails the waiter", () => {
  const rate = new RateLimiter(1, 100, { scheduler: refusingScheduler });
  rate.tryAcquire();
  assertEquals(reasonOf(rate.acquire()), boom);
});

Deno.test("RateLimiter refuses bad arguments at the call", () => {
  const rate = new RateLimiter(5, 100);
  assertThrows(() => new RateLimiter(0.5, 100), RangeError, "permits: 0.5");
  assertThrows(
    () => new RateLimiter(Infinity, 100),
    RangeError,
    "permits: Infinity",
  );
  assertThrows(() => new RateLimiter(5, 0), RangeError, "per: 0");
  assertThrows(() => new RateLimiter(5, Infinity), RangeError, "per: Infinity");
  assertThrows(
    () => new RateLimiter(5, 100, { burst: 6 }),
    RangeError,
    "burst: 6 is more than the 5 permits",
  );
  assertThrows(
    () => rate.acquire({ permits: 6 }),
    RangeError,
    "Cannot acquire 6 permits: the limit is 5",
  );
  assertThrows(() => rate.acquire(bad(2)), TypeError, "options: 2");
  assertThrows(() => rate.tryAcquire(0), RangeError, "permits: 0");
});

for (const permits of [20, 100, 1000]) {
  timingTest(
    `on a clock that moves in steps of 16.7 ms, ${permits} a second is kept and never passed`,
    async ({ clock }) => {
      await sleep(9);
      const scheduler = {
        ...tardy(clock, () => 0),
        now: () => Math.floor(clock.now() / 16.7) * 16.7,
      };
      const rate = new RateLimiter(permits, SECOND, { scheduler });
      const times = await timesOf(rate, clock, Array(5 * permits).fill(1));
      assert(staysWithin(times, permits, 1000), `${times}`);
      assert(times.at(-1)! < 5600, `${times.at(-1)}`);
    },
  );
}

Deno.test("a waiter that a test leaves on global fake timers holds up no later test", async () => {
  const rate = new RateLimiter(1, { hours: 1 });
  for (let test = 0; test < 2; test++) {
    using _ = replaceGlobalTimers();
    assertEquals([rate.acquire().isDone(), rate.acquire().isDone()], [
      true,
      false,
    ]);
  }
  await rate.acquire({ timeout: 0 });
});

Deno.test("a permit that is available is a whole future, as well as a quick promise", async () => {
  const granted = new RateLimiter(1, 1).acquire();
  assertEquals(
    [
      granted.cancel(),
      `${granted}`,
      await granted.get(),
      transform(granted, () => 1).isDone(),
    ],
    [false, "Future [fulfilled: undefined]", undefined, true],
  );
  assertInstanceOf(granted, AbstractFuture);
});
