// How a store with many keys goes down and comes back. The matrix has the same on the
// real script, and what an outage does to a cap.

import { assert, assertEquals } from "@std/assert";
import { type ScheduledExecutor, sleep, Upstream } from "../../mod.ts";
import { FakeScheduledExecutor } from "../../testing/mod.ts";
import { boom, flush, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import {
  fullest,
  outcomeOf,
  SECOND,
  startsOf,
} from "../../tests/_upstreams.ts";
import { redisStore, type RedisStoreOptions } from "./mod.ts";

const QUOTAS = { requests: { permits: 10, per: SECOND } };
const DAY = 86_400_000;

/** A Redis that grants every turn, once the `trouble` of a command has passed. */
function setUp(
  clock: ScheduledExecutor,
  trouble: (key: string) => unknown,
  options: RedisStoreOptions = {},
) {
  const sent: { time: number; cost: number; key: string }[] = [];
  const store = redisStore(async (command, key) => {
    sent.push({ time: clock.now(), cost: 1, key });
    await trouble(key);
    const { asks } = JSON.parse(command.at(-1)!);
    return [1, 0, 0, 0, ...asks.flatMap(() => [0, 7])];
  }, options);
  const make = (settings = {}, name = "shop") =>
    new Upstream<string>(name, { quotas: QUOTAS, store, ...settings });
  const sentIn = (from: number, to: number) =>
    sent.filter(({ time }) => time >= from && time < to);
  return { make, sent, sentIn };
}

/** When one call for each of `count` keys starts. */
const startsOfKeys = (
  shop: Upstream<string>,
  clock: ScheduledExecutor,
  count: number,
  name = "key",
) =>
  Promise.all(
    Array.from(
      { length: count },
      (_, i) => shop.run(() => clock.now(), { key: `${name} ${i}` }),
    ),
  );

const FAILURES = { fails: throwBoom, hangs: never };

for (const [name, fail] of Object.entries(FAILURES)) {
  for (const key of [undefined, "acme"]) {
    for (const fallbackShare of [0, 0.5]) {
      timingTest(
        `with maxQueued: 0, ${
          key ? "a key" : "no key"
        } and a share of ${fallbackShare}, sharing resumes after Redis ${name}`,
        async ({ clock, reported }) => {
          const trouble = () => clock.now() < 3000 && fail();
          const { make, sentIn } = setUp(clock, trouble, { fallbackShare });
          const shop = make({ maxQueued: 0 });
          const starts: number[] = [];
          const calls = [];
          for (let n = 0; n < 60; n++, await sleep(110)) {
            const call = shop.run(() => starts.push(clock.now()), { key });
            calls.push(outcomeOf(call, clock));
          }
          await Promise.all(calls);
          const count = (from: number, to: number) =>
            starts.filter((time) => time > from && time < to).length;
          assertEquals(
            [count(1600, 2700), count(5000, 7000), sentIn(5000, 7000).length],
            [10 * fallbackShare, 14, 14],
          );
          assertEquals(reported.splice(0).length, 1);
        },
      );
    }
  }

  taskTest(
    `with maxQueued: 0, a call long after Redis last ${name} is refused only if it still does`,
    async ({ clock, reported }) => {
      let isUp = false;
      const shop = setUp(clock, () => isUp ? sleep(1) : fail()).make({
        maxQueued: 0,
      });
      const outcomes = [];
      for (const isBack of [false, false, true]) {
        isUp = isBack;
        const calls = [..."abcdefghij"].map((key) =>
          shop.run(() => "ran", { key }).catch(({ name }) => name)
        );
        outcomes.push([...new Set(await Promise.all(calls))]);
        await sleep(60_000);
      }
      assertEquals(outcomes, [["RejectedError"], ["RejectedError"], ["ran"]]);
      reported.length = 0;
    },
  );

  timingTest(
    `while Redis ${name}, the keys of two upstreams send one probe at a time`,
    async ({ clock, reported }) => {
      const trouble = () => clock.now() < 5000 ? fail() : sleep(40);
      const { make, sentIn } = setUp(clock, trouble);
      const starts = await Promise.all(
        ["shop", "mail"].map((name) =>
          startsOfKeys(make({}, name), clock, 200)
        ),
      );
      assert(fullest(sentIn(1, Infinity), 39) < 110);
      assertEquals(fullest(sentIn(1, 5000), 999), name === "fails" ? 4 : 1);
      assert(starts.flat().every((time) => time > 5000 && time < 6000));
      assertEquals(reported.splice(0).length, 1);
    },
  );

  taskTest(
    `a node that ${name} for a third of the keys holds up no other, and is not flooded`,
    async ({ clock, reported }) => {
      const trouble = (key: string) =>
        key.includes("dead") && clock.now() < 20_000 ? fail() : sleep(1);
      const { make, sentIn } = setUp(clock, trouble);
      const shop = make();
      const [dead, alive] = [
        startsOfKeys(shop, clock, 300, "dead"),
        startsOfKeys(shop, clock, 600),
      ];
      assert(Math.max(...await alive) < 8000);
      await sleep(10_000 - clock.now());
      for (let n = 0; n < 50; n++, await sleep(100)) {
        const now = clock.now();
        assertEquals(await startsOfKeys(shop, clock, 1, `${n}`), [now + 1]);
      }
      assert(Math.max(...await dead) < 22_000);
      const probes = sentIn(10_000, 20_000).filter(({ key }) =>
        key.includes("dead")
      );
      assert(fullest(probes, 1000) <= 4);
      assertEquals(reported.splice(0).length, 1);
    },
  );

  taskTest(
    `a key for which Redis always ${name} does not keep the others from coming back`,
    async ({ clock, reported }) => {
      const trouble = (key: string) =>
        (key.includes("bad") || clock.now() < 5000) && fail();
      const shop = setUp(clock, trouble).make();
      const bad = errorOf(shop.run(never, { key: "bad", timeout: 20_000 }));
      assert(Math.max(...await startsOfKeys(shop, clock, 20)) < 7000);
      await bad;
      await sleep(1000);
      assertEquals(reported.splice(0).length, 1);
    },
  );
}

taskTest(
  "with maxQueued: 0, a key that fails alone is not tried by each of its calls",
  async ({ clock, reported }) => {
    const { make, sent } = setUp(clock, throwBoom);
    const shop = make({ maxQueued: 0 });
    for (let n = 0; n < 500; n++, await sleep(10)) {
      await errorOf(shop.run(never, { key: "bad" }));
    }
    assertEquals([fullest(sent, 1000), reported.splice(0).length], [4, 1]);
  },
);

taskTest(
  "10,000 keys come back from a stall of 2.5 s without a flood",
  async ({ clock, reported }) => {
    // This Redis runs 5,000 commands a second, in order, and stalls at 100 ms.
    let [freeAt, backlog, longest] = [0, 0, 0];
    const { make, sentIn } = setUp(clock, async () => {
      freeAt = Math.max(freeAt, clock.now()) + 0.2;
      if (freeAt > 100 && freeAt < 2600) freeAt = 2600;
      longest = Math.max(longest, ++backlog);
      await sleep(freeAt - clock.now());
      backlog--;
    });
    const starts = await startsOfKeys(make(), clock, 10_000);
    assert(Math.max(...starts) < 6000, `${Math.max(...starts)}`);
    assert(longest <= 1010, `${longest}`);
    assertEquals(sentIn(1200, 2500).length, 1);
    assertEquals(reported.splice(0).length, 1);
  },
);

/** Makes `count` calls, each with a key of its own, and gives how long the live keys waited. */
async function waitsOf(
  shop: Upstream<string>,
  clock: ScheduledExecutor,
  { count, perSecond }: { count: number; perSecond: number },
  isDead: (n: number) => boolean = () => false,
) {
  const waits: number[] = [];
  const calls: Promise<unknown>[] = [];
  const start = clock.now();
  for (let n = 0; n < count; n++) {
    const dueIn = start + Math.floor(n * 1000 / perSecond) - clock.now();
    if (dueIn > 0) await sleep(dueIn);
    const [key, now] = [`${isDead(n) ? "dead" : "key"} ${n}`, clock.now()];
    const task = () => isDead(n) || waits.push(clock.now() - now);
    calls.push(outcomeOf(shop.run(task, { key, timeout: 3000 }), clock));
  }
  await Promise.all(calls);
  return waits;
}

const ROUND_TRIPS = {
  "is 80 ms away": () => 80,
  "moves from 20 to 80 ms away": (now: number) => now < 500 ? 20 : 80,
};

for (const [name, roundTrip] of Object.entries(ROUND_TRIPS)) {
  taskTest(
    `a Redis that ${name} serves 2,000 keys a second`,
    async ({ clock }) => {
      const shop = setUp(clock, () => sleep(roundTrip(clock.now()))).make();
      const waits = await waitsOf(shop, clock, {
        count: 5000,
        perSecond: 2000,
      });
      assertEquals([waits.length, [...new Set(waits.slice(2000))]], [5000, [
        80,
      ]]);
    },
  );
}

taskTest(
  "1,000 keys at once need no more round trips than one key",
  async ({ clock }) => {
    const shop = setUp(clock, () => sleep(150)).make();
    const [alone] = await startsOfKeys(shop, clock, 1, "first");
    const other = setUp(clock, () => sleep(150)).make();
    const starts = await startsOfKeys(other, clock, 1000);
    assertEquals([...new Set(starts)], [2 * alone!]);
  },
);

taskTest(
  "quick replies in a quiet time do not let a later stall be flooded",
  async ({ clock, reported }) => {
    const trouble = () =>
      sleep(clock.now() < 3000 ? 5 : Math.max(5, 5000 - clock.now()));
    const { make, sentIn } = setUp(clock, trouble);
    const shop = make();
    await waitsOf(shop, clock, { count: 1000, perSecond: 500 });
    await sleep(3000 - clock.now());
    await startsOfKeys(shop, clock, 2000);
    assertEquals(sentIn(3000, 5000).length, 1001);
    assertEquals(reported.splice(0).length, 1);
  },
);

taskTest(
  "once a slow Redis is back, no command times out behind the others",
  async ({ clock, reported }) => {
    // This Redis refuses all at first, and then runs 500 commands a second, in order.
    let [freeAt, longest] = [0, 0];
    const { make } = setUp(clock, () => {
      if (clock.now() < 1000) throw boom;
      freeAt = Math.max(freeAt, clock.now()) + 2;
      longest = Math.max(longest, freeAt - clock.now());
      return sleep(freeAt - clock.now());
    });
    await startsOfKeys(make(), clock, 2000);
    assert(longest < 1000, `${longest}`);
    assertEquals(reported.splice(0).length, 1);
  },
);

const hangsIfDead = (key: string) => key.includes("dead") ? never() : sleep(2);

taskTest(
  "a burst that begins with the keys of a hung node delays no other key",
  async ({ clock, reported }) => {
    const shop = setUp(clock, hangsIfDead).make();
    const load = { count: 600, perSecond: Infinity };
    const waits = await waitsOf(shop, clock, load, (n) => n < 150);
    assertEquals([waits.length, [...new Set(waits)]], [450, [2]]);
    assertEquals(reported.splice(0).length, 1);
    await sleep(1000); // The last probe times out.
  },
);

for (const perSecond of [0.9, 5, 500]) {
  for (const maxQueued of [0, Infinity]) {
    taskTest(
      `at ${perSecond} calls a second and maxQueued: ${maxQueued}, a hung node delays no key of another`,
      async ({ clock, reported }) => {
        const shop = setUp(clock, hangsIfDead).make({ maxQueued });
        const load = { count: 900, perSecond };
        const waits = await waitsOf(shop, clock, load, (n) => n % 9 < 3);
        assertEquals([waits.length, [...new Set(waits)]], [600, [2]]);
        assert(reported.splice(0).length > 0);
        await sleep(1000); // The last probe times out.
      },
    );
  }
}

taskTest(
  "after one key's timeout, another is at its share for only one round trip",
  async ({ clock, reported }) => {
    const shop = setUp(clock, hangsIfDead, { fallbackShare: 0.1 }).make();
    await startsOfKeys(shop, clock, 1, "dead");
    const starts = await startsOf(shop, clock, 2, { key: "alive" });
    assertEquals([starts, reported.splice(0).length], [[1000, 1004], 1]);
  },
);

taskTest(
  "when 2,000 keys give up at once, they do not all say so to Redis",
  async ({ abortAfter }) => {
    let commands = 0;
    const store = redisStore(
      () => (commands++, sleep(1).then(() => [1, 0, 250, 1])),
    );
    const shop = new Upstream("shop", { quotas: QUOTAS, store });
    const signal = abortAfter(100);
    await Promise.all(
      Array.from(
        { length: 2000 },
        (_, i) => errorOf(shop.run(never, { key: `${i}`, signal })),
      ),
    );
    await sleep(10);
    assertEquals(commands, 3000);
  },
);

taskTest(
  "a probe that never returns holds up the next only briefly, even with no timeout",
  async ({ clock, reported }) => {
    const { make, sent } = setUp(
      clock,
      (): unknown => [throwBoom, never][sent.length - 1]?.(),
      { timeout: Infinity },
    );
    assertEquals(await startsOf(make(), clock, 1), [1500]);
    assertEquals(reported.splice(0).length, 1);
  },
);

taskTest(
  "commands that are lost with their timers, as on workerd, hold up no later call",
  async ({ clock, abortAfter }) => {
    let isLosing = true;
    const scheduler: ScheduledExecutor = {
      now: () => clock.now(),
      execute: (task) => clock.execute(task),
      schedule: (task, ms) => clock.schedule(isLosing ? () => {} : task, ms),
    };
    const shop = setUp(clock, () => isLosing && never()).make({ scheduler });
    const signal = abortAfter(10);
    await Promise.all(
      Array.from(
        { length: 1200 },
        (_, i) => errorOf(shop.run(never, { key: `${i}`, signal })),
      ),
    );
    isLosing = false;
    await sleep(2000);
    assertEquals(await startsOf(shop, clock, 1), [2010]);
  },
);

taskTest(
  "an outage that a test has left on its own clock does not reach the next test",
  async ({ clock, reported }) => {
    let isUp = false;
    const { make } = setUp(clock, () => isUp || never());
    const scheduler = new FakeScheduledExecutor();
    startsOfKeys(make({ scheduler }), scheduler, 1200);
    await scheduler.tickAsync(1500);
    await flush();
    isUp = true;
    assertEquals(await startsOf(make({ maxQueued: 0 }), clock, 1), [0]);
    assertEquals(reported.splice(0).length, 1);
  },
);

taskTest(
  "when the last call has left an outage, nothing more is sent and no timer is held",
  async ({ clock, reported, abortAfter }) => {
    const { make, sentIn } = setUp(clock, () => Promise.reject(boom));
    const [shop, signal] = [make(), abortAfter(1100)];
    await Promise.all(
      [..."abcdefghij"].map((key) => errorOf(shop.run(never, { key, signal }))),
    );
    assertEquals(clock.pendingCount, 0);
    await sleep(5000);
    assertEquals([sentIn(1100, Infinity), reported.splice(0).length], [[], 1]);
  },
);

taskTest(
  "a new key does not go on alone because of an outage long ago",
  async ({ clock, reported }) => {
    const { make } = setUp(
      clock,
      () => clock.now() < 1000 ? never() : sleep(5),
      {
        fallbackShare: 0.5,
      },
    );
    const shop = make();
    assertEquals(await startsOf(shop, clock, 1), [1000]);
    await sleep(59_000);
    assertEquals(await startsOfKeys(shop, clock, 2), [60_010, 60_010]);
    assertEquals(reported.splice(0).length, 1);
  },
);

taskTest(
  "a fallback share holds in every second, even if sending a probe takes time",
  async ({ clock, reported }) => {
    let blocked = 0;
    let isSlow = false;
    const scheduler: ScheduledExecutor = {
      now: () => clock.now() + blocked,
      execute: (task) => clock.execute(task),
      schedule: (task, delay) => clock.schedule(task, delay),
    };
    const trouble = () => {
      if (isSlow) blocked += 5;
      throwBoom();
    };
    const { make } = setUp(scheduler, trouble, { fallbackShare: 0.1 });
    const shop = make({ scheduler });
    const start = () => shop.run(() => scheduler.now());
    await start();
    // The next call finds a permit and a probe both due.
    await sleep(1500);
    isSlow = true;
    const first = start();
    isSlow = false;
    const firstAt = await first;
    const gap = await start() - firstAt;
    assertEquals(blocked, 5);
    assert(gap >= 1000, `${gap} ms between two starts`);
    assertEquals(reported.splice(0).length, 1);
  },
);

taskTest(
  "a key's second outage is reported too, a minute after its first",
  async ({ clock, reported }) => {
    const isDown = () =>
      clock.now() < 1000 || clock.now() > 20_000 && clock.now() < 200_000;
    const shop = setUp(clock, () => isDown() && throwBoom()).make();
    await startsOfKeys(shop, clock, 1);
    await sleep(20_000);
    await startsOfKeys(shop, clock, 1);
    assertEquals(reported.splice(0).length, 2);
  },
);

taskTest(
  "a share is not rounded down by the error of a decimal fraction",
  async ({ clock, reported }) => {
    const shop = setUp(clock, throwBoom, { fallbackShare: 0.29 }).make({
      quotas: { requests: { permits: 100, per: SECOND } },
    });
    const starts = await startsOf(shop, clock, 30);
    assertEquals(Math.round(starts[29]! - starts[0]!), 1000);
    reported.length = 0;
  },
);

taskTest(
  "a probe's reply does not renew the share of a cap while its use is being reported",
  async ({ clock, reported, abortAfter }) => {
    // Two probes are replied to together. The report that follows the first one fails.
    let isDown = false;
    let probes = 0;
    const store = redisStore(async (command) => {
      const { asks, usedFallback } = JSON.parse(command.at(-1)!);
      if (isDown && (asks.length > 0 || ++probes > 2)) {
        if (usedFallback) await sleep(10);
        throw boom;
      }
      if (isDown) await sleep(DAY + 2000 + probes - clock.now());
      // The cap has 10 permits left, and gets no more for a day.
      const now = Math.floor(clock.now());
      return [now, 0, 0, 0, ...asks.flatMap(() => [0, 7]), [10, now + DAY, 0]];
    }, { fallbackShare: 0.5, timeout: 5000 });
    await sleep(DAY); // The cap has been saving up a burst since 0.
    const shop = new Upstream("shop", {
      quotas: { daily: { permits: 100, per: DAY, burst: 100 } },
      store,
    });
    await shop.run(() => {});
    isDown = true;
    const signal = abortAfter(10_000);
    let starts = 0;
    await Promise.all(
      Array.from(
        { length: 20 },
        () => errorOf(shop.run(() => starts++, { signal })),
      ),
    );
    assertEquals(starts, 5);
    reported.length = 0;
  },
);
