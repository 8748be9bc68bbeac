// Fractions of a millisecond add up as they do on paper. What is right is worked out
// in whole numbers.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { RateLimiter, scheduleAtFixedRate, sleep, Upstream } from "../mod.ts";
import { fullest } from "../tests/_upstreams.ts";
import { FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

const RATES = Array.from({ length: 100 }, (_, i) => i + 1);
/** The last is the kind of time that `Date.now()` gives. */
const STARTS = [0, 86_400_000, 1_700_000_000_000];

/** What `count` gives after each of three ticks of a second. */
function eachSecond(scheduler: FakeScheduledExecutor, count: () => number) {
  return [1, 2, 3].map(() => {
    const start = scheduler.now();
    scheduler.tick(1000);
    if (Number.isInteger(start)) assertEquals(scheduler.now(), start + 1000);
    return count();
  });
}

/** Keeps a limiter of `rate` a second busy, and gives the times of its permits. */
function takePermits(rate: number, scheduler: FakeScheduledExecutor) {
  const limiter = new RateLimiter(rate, 1000, { scheduler });
  const uses: { time: number; cost: number }[] = [];
  for (let i = 0; i < 5 * rate; i++) {
    limiter.acquire().addListener(() =>
      uses.push({ time: scheduler.now(), cost: 1 })
    );
  }
  return uses;
}

Deno.test("ten ticks of 0.1 ms end a sleep of 1 ms, and the other way round", async () => {
  for (const now of STARTS) {
    await withVirtualTime(async (clock) => {
      const nap = sleep(1);
      for (let i = 0; i < 10; i++) {
        assert(!nap.isDone());
        await clock.tickAsync(0.1);
      }
      assertEquals([nap.isDone(), clock.now()], [true, now + 1]);
      let naps = 0;
      (async () => {
        for (; naps < 30; naps++) await sleep(0.1);
      })();
      await clock.tickAsync(3);
      assertEquals([naps, clock.now()], [30, now + 4]);
    }, { now });
  }
});

Deno.test("a rate limiter grants the permit that is due at the end of a tick, at any rate", () => {
  for (const now of [...STARTS, 0.1, 1000 / 3]) {
    for (const rate of [...RATES, 997]) {
      const scheduler = new FakeScheduledExecutor({ now, maxSteps: 3 * rate });
      const uses = takePermits(rate, scheduler);
      assertEquals(
        eachSecond(scheduler, () => uses.length),
        [rate + 1, 2 * rate + 1, 3 * rate + 1],
        `${rate} a second, from ${now}`,
      );
      assertEquals(fullest(uses, 1000), rate);
    }
  }
});

Deno.test("so does a rate limiter whose permits are asked for one by one", async () => {
  for (const rate of [3, 7, 30, 97]) {
    const limiter = new RateLimiter(rate, 1000);
    await withVirtualTime(async (clock) => {
      await limiter.acquire();
      for (const time of [1000, 2000, 3000]) {
        for (let i = 0; i < rate; i++) await limiter.acquire();
        assertEquals(clock.now(), time);
      }
    });
  }
});

Deno.test("so does an upstream's quota", async () => {
  for (const permits of RATES.filter((rate) => rate < 15 || rate % 10 === 7)) {
    const upstream = new Upstream("api", {
      maxQueued: Infinity,
      quotas: { requests: { permits, per: 1000 } },
    });
    await withVirtualTime(async (clock) => {
      let starts = 0;
      for (let i = 0; i < 4 * permits; i++) upstream.run(() => starts++);
      for (const second of [1, 2, 3]) {
        await clock.tickAsync(1000);
        assertEquals([starts, clock.now()], [
          second * permits + 1,
          second * 1000,
        ]);
      }
      await clock.runAllAsync();
    });
  }
});

Deno.test("a period that divides a second runs that many times in each, whether or not a run fills it", () => {
  for (const now of [...STARTS, 1000 / 3]) {
    for (const rate of RATES) {
      const scheduler = new FakeScheduledExecutor({ now });
      const period = 1000 / rate;
      let [quick, full, chained] = [0, 0, 0];
      scheduleAtFixedRate(() => quick++, period, { scheduler });
      scheduleAtFixedRate(
        () => (full++, sleep(period, { scheduler })),
        period,
        { scheduler },
      );
      scheduler.schedule(function again() {
        chained++;
        scheduler.schedule(again, period);
      }, period);
      for (const count of [rate, 2 * rate, 3 * rate]) {
        scheduler.tick(1000);
        assertEquals(
          [quick, full, chained],
          [count, count, count],
          `${rate} a second, from ${now}`,
        );
      }
    }
  }
});

Deno.test("times that are not round are plain sums, as a test would work them out", () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1, max: 1e6 })), (sizes) => {
      const scheduler = new FakeScheduledExecutor();
      let sum = 0;
      for (const size of sizes) {
        scheduler.tick(size / Math.PI);
        assertEquals(scheduler.now(), sum += size / Math.PI);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

Deno.test("a wait for a time just past a round one gets there", async () => {
  const target = 1000 + 1e-13;
  await withVirtualTime(async (clock) => {
    const wait = (async () => {
      while (clock.now() < target) await sleep(target - clock.now());
    })();
    await clock.tickAsync(1000);
    assertEquals(clock.now(), 1000);
    await wait;
    assertEquals(clock.now(), target);
  }, { maxSteps: 2 });
});
