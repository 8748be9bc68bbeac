// Keys, priorities and drains.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { forEachConcurrent, sleep, watchTasks } from "../../mod.ts";
import {
  bad,
  boom,
  countingController,
  never,
  throwBoom,
} from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import {
  Busy,
  fullest,
  outcomeOf,
  retryAfter,
  SECOND,
  startsOf,
} from "../../tests/_upstreams.ts";
import { RejectedError, Upstream } from "../mod.ts";

const perSecond = (permits: number) => ({ requests: { permits, per: SECOND } });

// Keys.

timingTest(
  "each key has its own quota, and no key is one more",
  async ({ clock }) => {
    const shop = new Upstream("shop", { quotas: perSecond(2) });
    const starts = ["a", "b", "", undefined].map((key) =>
      startsOf(shop, clock, 3, { key })
    );
    assertEquals([shop.status(), shop.status("a").queued, shop.status("z")], [
      { state: "up", running: 0, queued: 8 },
      2,
      { state: "up", running: 0, queued: 0 },
    ]);
    assertEquals(await Promise.all(starts), Array(4).fill([0, 500, 1000]));
  },
);

timingTest(
  "a key's pause holds up only that key, and is announced with it",
  async ({ clock }) => {
    const events: unknown[] = [];
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      retryAfter,
      onStateChange: (event) => events.push(event),
    });
    const error = new Busy(300);
    await errorOf(shop.run(() => Promise.reject(error), { key: "a" }));
    assertEquals(["a", "b", undefined].map((key) => shop.status(key).state), [
      "paused",
      "up",
      "up",
    ]);
    const starts = ["a", "b", undefined].map((key) =>
      startsOf(shop, clock, 1, { key })
    );
    assertEquals([(await Promise.all(starts)).flat(), events], [[300, 0, 0], [
      { state: "paused", error, key: "a" },
      { state: "up", key: "a" },
    ]]);
  },
);

timingTest(
  "keys share the slots, and take turns at them unless a priority is higher",
  async ({ log }) => {
    const shop = new Upstream("shop", { concurrency: 1 });
    const call = (key: string, priority = 0) =>
      shop.run(() => (log.push(key), sleep(1)), { key, priority });
    const calls = [
      ...[..."aaaabbc"].map((key) => call(key)),
      call("d", 1),
      call("d", 1),
    ];
    assertEquals([shop.status("a").running, shop.status("b").running], [1, 0]);
    await Promise.all(calls);
    assertEquals(log.join(""), "addabcaba");
  },
);

timingTest(
  "each key has its own maxQueued, and no message or watch names a key",
  async ({ clock }) => {
    using watch = watchTasks();
    const shop = new Upstream("shop", { quotas: perSecond(1), maxQueued: 1 });
    const call = (key: string) => shop.run(() => clock.now(), { key });
    const calls = ["acme", "acme", "initech", "initech"].map(call);
    const { message } = await errorOf(call("acme"));
    const late = await errorOf(
      shop.run(never, { key: "umbrella", timeout: 5, abandon: true }),
    );
    assert(!/acme|umbrella/.test(`${message} ${late.message} ${watch}`));
    assertEquals(await Promise.all(calls), [0, 1000, 0, 1000]);
    assertThrows(
      () => shop.run(never, { key: bad(4711) }),
      TypeError,
      "key: a value of type number",
    );
    assertThrows(() => shop.status(bad(null)), TypeError, "key: null");
  },
);

timingTest("keys share the breaker", async () => {
  const shop = new Upstream("shop", {
    maxAttempts: 1,
    breaker: { failures: 2 },
  });
  for (const key of "ab") await errorOf(shop.run(throwBoom, { key }));
  await assertRejects(
    () => shop.run(never, { key: "c" }),
    RejectedError,
    "it is down",
  );
  assertEquals(shop.status("c").state, "down");
});

timingTest(
  "when it is down, the keys that wait take turns as the one probe",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      waitForReady: true,
      breaker: { failures: 2, cooldown: 100 },
    });
    for (const key of "ab") await errorOf(shop.run(throwBoom, { key }));
    await Promise.all([..."cdef"].map((key) =>
      errorOf(shop.run(() => {
        log.push(`${key}@${clock.now()}`);
        return sleep(1).then(() => clock.now() < 200 && throwBoom());
      }, { key }))
    ));
    assertEquals(log, ["c@100", "d@200", "e@201", "f@201"]);
  },
);

timingTest(
  "a key that has no call is not forgotten while it still owes time",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: perSecond(2),
      retryAfter,
      maxAttempts: 1,
    });
    const uses: { time: number; cost: number }[] = [];
    for (let n = 0; n < 20; n++) {
      await shop.run(() => uses.push({ time: clock.now(), cost: 1 }), {
        key: "a",
      });
      await shop.run(() => sleep(n % 7 * 100), { key: `other ${n}` });
    }
    assertEquals(fullest(uses, 1000), 2);

    const start = clock.now();
    await shop.run(({ setCost }) => setCost({ requests: 20 }), {
      key: "overdrawn",
    });
    await errorOf(
      shop.run(() => Promise.reject(new Busy(7000)), { key: "paused" }),
    );
    await sleep(5000);
    const starts = ["overdrawn", "paused"].map((key) =>
      startsOf(shop, clock, 1, { key })
    );
    assertEquals((await Promise.all(starts)).flat(), [
      start + 10_000,
      start + 7000,
    ]);
  },
);

taskTest(
  "forgetting a paused key announces the end of its pause",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      retryAfter,
      onStateChange: ({ state, key }) => log.push(`${key} ${state}`),
    });
    await errorOf(shop.run(() => Promise.reject(new Busy(50)), { key: "a" }));
    assertEquals(clock.pendingCount, 0);
    await sleep(60);
    await shop.run(() => {});
    assertEquals(log, ["a paused", "a up"]);
  },
);

timingTest(
  "a task may call on an idle key while slots are free, however many wait for other quotas",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: perSecond(1),
      concurrency: 4,
      maxQueued: 1,
    });
    const free = { key: "idle", cost: { requests: 0 } };
    const others = [..."aabbccdd"].map((key, i) =>
      sleep(1 + i).then(() => shop.run(() => {}, { key }))
    );
    await shop.run(() => {});
    assertEquals(await shop.run(() => startsOf(shop, clock, 3, free)), [
      1000,
      1000,
      1000,
    ]);
    await Promise.all(others);
  },
);

// Priorities.

timingTest(
  "a higher priority goes first, equal ones go in order, and a retry keeps its own",
  async ({ log }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 3,
      concurrency: 1,
      minDelay: 15,
      jitter: 0,
    });
    const call = (name: string, priority: number) =>
      shop.run(({ attempt }) => {
        log.push(name);
        return name === "R" && attempt === 1 ? throwBoom() : sleep(10);
      }, { priority });
    await Promise.all([
      call("a", -9),
      call("b", -1),
      call("c", 0),
      call("d", 0.5),
      call("e", 0),
      call("R", 7),
      call("f", 0.5),
      call("g", -1),
    ]);
    assertEquals(log.join(""), "aRdfRcebg");
    for (const priority of [NaN, Infinity]) {
      assertThrows(
        () => shop.run(never, { priority }),
        RangeError,
        `priority: ${priority}`,
      );
    }
    assertThrows(
      () => shop.run(never, { priority: bad("1") }),
      TypeError,
      "priority",
    );
  },
);

timingTest(
  "in a full queue, a higher priority takes the place of the newest of the lowest",
  async ({ clock }) => {
    const shop = new Upstream("shop", { concurrency: 1, maxQueued: 3 });
    const calls = [-5, -1, -1, 0, -1, 2, 0, 0].map((priority) =>
      outcomeOf(
        shop.run(() => sleep(10).then(() => clock.now()), { priority }),
        clock,
      )
    );
    assertEquals(await Promise.all(calls), [
      10,
      "refused@0",
      "refused@0",
      30,
      "refused@0",
      20,
      40,
      "refused@0",
    ]);
  },
);

timingTest(
  "requests with a priority are never refused beside a batch, which gets all the rest",
  async ({ clock, abortAfter }) => {
    const shop = new Upstream("shop", { quotas: perSecond(10) });
    let rows = 0;
    const batch = forEachConcurrent(
      Array(999),
      (_, { signal }) =>
        shop.run(() => rows += Number(clock.now() < 10_000), {
          signal,
          waitForReady: true,
        }),
      { concurrency: 16, drain: abortAfter(10_000) },
    );
    for (let n = 0; n < 20; n++) {
      await sleep(330);
      await shop.run(() => {}, { timeout: 1000, priority: 1 });
    }
    await batch;
    assertEquals(rows, 80);
  },
);

// Drains.

timingTest(
  "after a drain no attempt starts, and none that is running is aborted",
  async ({ clock, abortAfter, worker, log }) => {
    const shop = new Upstream("shop", {
      quotas: perSecond(1),
      waitForReady: true,
    });
    const drain = abortAfter(1500);
    const outcomes = await Promise.all(
      Array.from(
        { length: 16 },
        (_, row) =>
          outcomeOf(shop.run(worker(`${row}`, 2500), { drain }), clock),
      ),
    );
    assertEquals([outcomes, log], [[
      "0",
      "1",
      ...Array(14).fill("refused@1500"),
    ], ["0@2500", "1@3500"]]);
    const error = await errorOf(shop.run(throwBoom, { drain }));
    assertEquals([error.name, "cause" in error], ["RejectedError", false]);
    assertThrows(
      () => shop.run(never, { drain: bad(1) }),
      TypeError,
      "drain: 1",
    );
  },
);

timingTest(
  "a drain refuses a retry at any stage, with the last failure as the cause",
  async ({ clock, abortAfter }) => {
    // It comes during the attempt, during the delay, and while the retry is queued.
    for (
      const [drainAt, refusedAt] of [[5, 10], [50, 50], [500, 500]] as const
    ) {
      const shop = new Upstream("shop", {
        maxAttempts: 3,
        quotas: perSecond(1),
        jitter: 0,
      });
      const start = clock.now();
      const error = await errorOf(
        shop.run(() => sleep(10).then(throwBoom), {
          drain: abortAfter(drainAt),
        }),
      );
      assertEquals([error.name, error.cause, clock.now() - start], [
        "RejectedError",
        boom,
        refusedAt,
      ]);
    }
  },
);

timingTest(
  "under a drain, an error that is final stands",
  async ({ abortAfter }) => {
    for (const options of [{ maxAttempts: 1 }, { isRetriable: () => false }]) {
      const shop = new Upstream("shop", options);
      assertEquals(
        await errorOf(
          shop.run(() => sleep(10).then(throwBoom), { drain: abortAfter(5) }),
        ),
        boom,
      );
    }
  },
);

taskTest(
  "calls share one listener on a drain, and none slips out while it is told",
  async ({ log }) => {
    const drain = countingController();
    const shop = new Upstream("shop", { quotas: perSecond(9) });
    const call = (requests: number) =>
      errorOf(
        shop.run(() => log.push("sent"), {
          drain: drain.signal,
          cost: { requests },
        }),
      );
    // The free calls could go as soon as the second has left the queue.
    const calls = [9, 9, ...Array(50).fill(0)].map(call);
    assertEquals(drain.count(), 1);
    drain.abort();
    await Promise.all(calls);
    assertEquals([log, drain.count()], [["sent"], 0]);
  },
);
