// Turns: quotas, slots, pauses and the queue.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { mapConcurrent, sleep, taskScope } from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import {
  bad,
  boom,
  never,
  refusingScheduler,
  throwBoom,
} from "../tests/_support.ts";
import { errorOf, timingTest } from "../tests/_tasks.ts";
import {
  Busy,
  fullest,
  outcomeOf,
  retryAfter,
  SECOND,
  startsOf,
} from "../tests/_upstreams.ts";
import { RejectedError, TimeoutError, Upstream } from "./mod.ts";

const perSecond = (permits: number, burst = 1) => ({
  permits,
  per: SECOND,
  burst,
});

timingTest(
  "waiting for a turn never uses up attemptTimeout",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: { requests: perSecond(2) },
      attemptTimeout: 200,
      maxAttempts: 1,
    });
    const rows = await mapConcurrent(
      Array(100).keys(),
      (row, { signal }) =>
        shop.run(({ signal }) => sleep(100, { signal }).then(() => row), {
          signal,
        }),
      { concurrency: 16 },
    );
    assertEquals([rows.length, clock.now()], [100, 49_600]);
  },
);

timingTest(
  "two quotas are kept together, as attempts start",
  async ({ clock }) => {
    const per = { minutes: 1 };
    const models = new Upstream("models", {
      quotas: {
        requests: { permits: 60, per },
        tokens: { permits: 6000, per },
      },
    });
    const uses = await Promise.all(Array.from({ length: 300 }, (_, i) => {
      const cost = i % 50 === 0 ? 3000 : 9.5;
      return models.run(() => ({ time: clock.now(), cost: Math.ceil(cost) }), {
        cost: { tokens: cost },
      });
    }));
    assert(fullest(uses, 60_000) <= 6000);
    assert(uses.slice(1).every(({ time }, i) => time - uses[i]!.time >= 1000));
  },
);

timingTest(
  "a cost of 0 waits for no permit, but overtakes nobody",
  async ({ clock }) => {
    const shop = new Upstream("shop", { quotas: { requests: perSecond(1) } });
    const start = (requests: number | undefined) =>
      shop.run(() => clock.now(), { cost: bad({ requests }) });
    assertEquals(await Promise.all([1, 0, undefined, 0].map(start)), [
      0,
      0,
      1000,
      1000,
    ]);
  },
);

timingTest(
  "setCost gives back what was not used, and makes later attempts owe the rest",
  async ({ clock }) => {
    for (
      const [costs, waits] of [[[10], [100, 200]], [[70], [700, 800]], [[250], [
        2500,
        2600,
      ]], [[90, 0], [5, 100]]] as const
    ) {
      const models = new Upstream("models", {
        quotas: { tokens: perSecond(100) },
      });
      const start = clock.now();
      const first = models.run(async ({ setCost }) => {
        await sleep(5);
        for (const tokens of costs) setCost({ tokens });
      }, { cost: { tokens: 50 } });
      const later = await startsOf(models, clock, 2, { cost: { tokens: 10 } });
      await first;
      assertEquals(later.map((time) => time - start), [...waits]);
    }
  },
);

timingTest(
  "with two fast quotas, late timers cost none of the rate",
  async ({ clock }) => {
    const scheduler = {
      now: () => clock.now(),
      execute: throwBoom,
      schedule: (task: () => void, ms: unknown) =>
        clock.schedule(task, Math.ceil(ms as number) + 0.3),
    };
    const shop = new Upstream("shop", {
      quotas: { a: perSecond(5000), b: perSecond(8000) },
      scheduler,
    });
    const times = await startsOf(shop, clock, 10_000);
    assert(times.at(-1)! < 2020, `${times.at(-1)}`);
    assertEquals(
      fullest(times.map((time) => ({ time, cost: 1 })), 1000) <= 5000,
      true,
    );
  },
);

timingTest(
  "a retry holds no slot during its delay, and an attempt that ignores its signal holds its own",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 3,
      concurrency: 1,
      jitter: 0,
      attemptTimeout: 20,
      abandon: true,
    });
    const late: unknown[] = [];
    const flaky = shop.run(
      ({ attempt }) =>
        attempt === 1
          ? throwBoom()
          : sleep(attempt === 2 ? 500 : 1).then(() => clock.now()),
      { onLateResult: (value) => late.push(value) },
    );
    assertEquals(await startsOf(shop, clock, 1), [0]);
    await sleep(400);
    assertEquals(shop.status(), { state: "up", running: 1, queued: 1 });
    assertEquals([await flaky, late], [601, [600]]);
  },
);

timingTest(
  "an attempt that queues its own links does not keep its slot for them",
  async () => {
    const site = new Upstream("site", { concurrency: 1 });
    let visited = 0;
    const visit = (signal?: AbortSignal): Promise<void> =>
      site.run(
        ({ signal }) =>
          sleep(1).then(() => void (++visited < 9 && visit(signal))),
        { signal },
      );
    await visit();
    assertEquals(visited, 9);
  },
);

timingTest(
  "one Retry-After pauses every caller, and no permits pile up meanwhile",
  async ({ clock }) => {
    const events: unknown[] = [];
    const ban = new Busy(5000);
    const shop = new Upstream("shop", {
      quotas: { requests: perSecond(10, 5) },
      concurrency: 1,
      retryAfter: (error) => sleep(1).then(() => retryAfter(error)),
      onStateChange: (event) => events.push(event),
    });
    const first = shop.run(({ attempt }) =>
      attempt === 1 ? Promise.reject(ban) : clock.now()
    );
    const others = startsOf(shop, clock, 3);
    await sleep(10);
    assertEquals(shop.status(), { state: "paused", running: 0, queued: 3 });
    assertEquals([await others, await first], [[5001, 5101, 5201], 5301]);
    assertEquals(events, [{ state: "paused", error: ban }, { state: "up" }]);
  },
);

timingTest(
  "a call's last attempt pauses the others too, and an idle pause holds no timer",
  async ({ clock }) => {
    const shop = new Upstream("shop", { maxAttempts: 1, retryAfter });
    await Promise.all(
      [900, 200].map((ms) =>
        errorOf(shop.run(() => Promise.reject(new Busy(ms))))
      ),
    );
    assertEquals([clock.pendingCount, await startsOf(shop, clock, 1)], [0, [
      900,
    ]]);
  },
);

timingTest(
  "a call is refused once half its time is gone, or at once if a pause lasts longer",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      retryAfter,
    });
    const call = (options: object) =>
      outcomeOf(shop.run(() => clock.now(), options), clock);
    errorOf(
      shop.run(() => sleep(100).then(() => Promise.reject(new Busy(400)))),
    );
    const queued = [
      call({ timeout: 100 }),
      call({ timeout: 900 }),
      call({ timeout: 1100 }),
    ];
    const patient = call({ timeout: 300, waitForReady: true });
    await sleep(200);
    queued.push(
      call({ timeout: 500 }),
      taskScope(({ signal }) => call({ signal }), { timeout: 700 }),
    );
    assertEquals(await Promise.all(queued), [
      "refused@50",
      "refused@100",
      500,
      "refused@200",
      500,
    ]);
    const error = await patient as Error;
    assertEquals(
      error.message,
      "Timed out after 300 ms: waiting for shop (attempt 1) > the end of a pause",
    );
  },
);

timingTest(
  "a full queue refuses a call, and a call whose retry it refuses throws its own error",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 3,
      concurrency: 1,
      maxQueued: 0,
    });
    const failed = errorOf(shop.run(throwBoom));
    await sleep(1);
    const holder = shop.run(() => sleep(500));
    await assertRejects(
      () => shop.run(throwBoom),
      RejectedError,
      'Cannot call "shop": its queue is full (maxQueued is 0)',
    );
    assertEquals([await failed, await holder], [boom, undefined]);
  },
);

timingTest(
  "a caller that leaves the queue takes no permit",
  async ({ clock, abortAfter }) => {
    const shop = new Upstream("shop", { quotas: { requests: perSecond(1) } });
    await shop.run(() => {});
    const left = errorOf(
      shop.run(throwBoom, { signal: abortAfter(5, "left") }),
    );
    assertEquals([await startsOf(shop, clock, 1), await left], [
      [1000],
      "left",
    ]);
  },
);

timingTest(
  "timeout covers the waits and the attempts, and has the last failure as its cause",
  async () => {
    const shop = new Upstream("shop", { maxAttempts: 1 });
    const call = shop.run(
      ({ attempt, signal }) =>
        attempt < 3 ? throwBoom() : sleep(Infinity, { signal }),
      {
        maxAttempts: 3,
        timeout: 1000,
        label: "price",
      },
    );
    const error = await assertRejects(
      () => call,
      TimeoutError,
      "price (attempt 3)",
    );
    assertEquals(error.cause, boom);
  },
);

timingTest(
  "an attempt whose deadline passes as its turn comes leaves its permit to the next",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: { requests: perSecond(1) },
      waitForReady: true,
    });
    await shop.run(() => {});
    // The timer of this call's limit gets no chance to fire.
    const overdue = errorOf(shop.run(throwBoom, {
      timeout: 1000,
      scheduler: {
        ...refusingScheduler,
        now: () => clock.now(),
        schedule: () => ({ cancel() {} }),
      },
    }));
    assertEquals([await startsOf(shop, clock, 1), (await overdue).name], [[
      1000,
    ], "TimeoutError"]);
  },
);

timingTest(
  "a refund brings no burst after a pause, and none once its period is over",
  async ({ clock }) => {
    const quotas = { tokens: perSecond(100, 100) };
    const refundAfter = (models: Upstream<"tokens">, ms: number) =>
      models.run(
        ({ setCost }) => sleep(ms).then(() => setCost({ tokens: 0 })),
        { cost: { tokens: 50 } },
      );
    const paused = new Upstream("paused", {
      quotas,
      retryAfter,
      maxAttempts: 1,
    });
    refundAfter(paused, 10);
    await errorOf(paused.run(() => Promise.reject(new Busy(300))));
    assertEquals(await startsOf(paused, clock, 2, { cost: { tokens: 10 } }), [
      300,
      400,
    ]);

    const slow = new Upstream("slow", { quotas });
    refundAfter(slow, 1600);
    await sleep(1500);
    assertEquals(await startsOf(slow, clock, 3, { cost: { tokens: 50 } }), [
      1900,
      1900,
      2900,
    ]);
  },
);

timingTest(
  "a bad value for setCost fails the call, and does not repeat its request",
  async ({ log }) => {
    const models = new Upstream("models", {
      maxAttempts: 3,
      quotas: { tokens: perSecond(100) },
    });
    const call = models.run((
      { setCost },
    ) => (log.push("request"), setCost({ tokens: NaN })));
    await assertRejects(() => call, RangeError, "setCost's cost.tokens: NaN");
    assertEquals(log, ["request"]);
  },
);

Deno.test("a queued attempt runs in its caller's async context", async () => {
  const [als, shop] = [
    new AsyncLocalStorage(),
    new Upstream("shop", { concurrency: 1 }),
  ];
  const request = (id: string) =>
    als.run(id, () => shop.run(() => sleep(1).then(() => als.getStore())));
  assertEquals(await Promise.all(["a", "b"].map(request)), ["a", "b"]);
});

Deno.test("20,000 synchronous attempts wait behind one without overflow", async () => {
  const shop = new Upstream("shop", { concurrency: 1 });
  let [ran, last] = [0, shop.run(() => Promise.resolve(0))];
  for (let i = 0; i < 20_000; i++) last = shop.run(() => ++ran);
  assertEquals([shop.status().queued, await last], [20_000, 20_000]);
});

Deno.test("an upstream starts afresh on each test's clock, and when its clock goes back", async () => {
  const options = {
    quotas: { requests: perSecond(1) },
    breaker: { failures: 1 },
    maxAttempts: 1,
  };
  const shared = new Upstream("shared", options);
  for (let test = 0; test < 2; test++) {
    await withVirtualTime(async (clock) => {
      assertEquals([
        await errorOf(shared.run(throwBoom)),
        clock.now(),
        shared.status().state,
      ], [boom, 0, "down"]);
    });
  }
  let now = 500;
  const shop = new Upstream("shop", {
    ...options,
    scheduler: { ...refusingScheduler, now: () => now },
  });
  await errorOf(shop.run(throwBoom));
  now = 0;
  assertEquals(await shop.run(() => "up"), "up");
  // Its scheduler refuses the timer for the next permit, or the bound on the wait.
  assertEquals(await errorOf(shop.run(never)), boom);
  const call = taskScope(({ signal }) => shop.run(never, { signal }), {
    timeout: 9000,
  });
  assertEquals(await errorOf(call), boom);
});

Deno.test("Upstream refuses bad arguments at the call", async () => {
  const make = (options: unknown) => () => new Upstream("shop", bad(options));
  assertThrows(() => new Upstream(bad(1)), TypeError, "name: 1");
  for (
    const name of [
      "concurrency",
      "maxQueued",
      "retryBudget",
      "grace",
      "maxAttempts",
    ]
  ) {
    assertThrows(make({ [name]: -1 }), RangeError, `${name}: -1`);
  }
  for (
    const name of [
      "quotas",
      "breaker",
      "waitForReady",
      "onStateChange",
      "store",
      "abandon",
      "scheduler",
    ]
  ) {
    assertThrows(make({ [name]: 7 }), TypeError, `${name}: 7`);
  }
  assertThrows(
    make({ quotas: { tokens: perSecond(0) } }),
    RangeError,
    "quotas.tokens.permits: 0",
  );
  assertThrows(
    make({ breaker: { failures: 0 } }),
    RangeError,
    "breaker.failures: 0",
  );
  assertThrows(
    make({ breaker: { cooldown: Infinity } }),
    RangeError,
    "breaker.cooldown: Infinity",
  );

  const models = new Upstream("models", { quotas: { tokens: perSecond(100) } });
  const run = (options: unknown) => () => models.run(never, bad(options));
  assertThrows(
    run({ cost: { tokens: 101 } }),
    RangeError,
    "cost.tokens: 101 is more than the 100 permits",
  );
  assertThrows(run({ cost: { tokens: NaN } }), RangeError, "cost.tokens: NaN");
  assertThrows(
    run({ cost: { token: 1 } }),
    TypeError,
    '"models" has no quota called "token"',
  );
  assertThrows(run({ maxAttempts: 0 }), RangeError, "maxAttempts: 0");
  assertThrows(run({ waitForReady: 1 }), TypeError, "waitForReady: 1");
  await models.run(({ setCost }) =>
    assertThrows(() => setCost({ tokens: -1 }), RangeError, "cost.tokens: -1")
  );
});
