// How an upstream goes down and comes up, and what its retries may cost.

import { assertEquals, assertRejects } from "@std/assert";
import { mapConcurrent, sleep } from "../../mod.ts";
import { boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, timingTest } from "../../tests/_tasks.ts";
import {
  Busy,
  hang,
  outcomeOf,
  retryAfter,
  startsOf,
} from "../../tests/_upstreams.ts";
import { RejectedError, Upstream, type UpstreamOptions } from "../mod.ts";

const times = <T>(length: number, make: () => T) =>
  Array.from({ length }, make);

function fragile(failures: number, options: UpstreamOptions = {}) {
  const shop = new Upstream("shop", {
    maxAttempts: 1,
    breaker: { failures, cooldown: 1000 },
    isRetriable: (error) => error !== "404",
    retryAfter,
    ...options,
  });
  const fail = (error: unknown = boom) =>
    errorOf(shop.run(() => Promise.reject(error)));
  return { shop, fail, state: () => shop.status().state };
}

timingTest(
  "after 20 failures in a row, calls are refused with the last as the cause",
  async () => {
    const events: unknown[] = [];
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      onStateChange: (event) => events.push(event),
    });
    for (let n = 1; n <= 20; n++) {
      assertEquals(await errorOf(shop.run(() => Promise.reject(n))), n);
    }
    const error = await assertRejects(
      () => shop.run(throwBoom),
      RejectedError,
      'Cannot call "shop": it is down',
    );
    await sleep(4999);
    await assertRejects(() => shop.run(throwBoom), RejectedError);
    await sleep(1);
    await shop.run(() => {});
    assertEquals([error.cause, events], [20, [{ state: "down", error: 20 }, {
      state: "up",
    }]]);
  },
);

timingTest(
  "a success ends the run of failures, and a pause or an abort counts for nothing",
  async ({ abortAfter }) => {
    const { shop, fail, state } = fragile(2);
    await fail();
    await shop.run(() => {});
    await fail();
    await fail("404");
    await fail();
    await fail(new Busy(0));
    await errorOf(shop.run(hang, { signal: abortAfter(1) }));
    assertEquals(state(), "up");
    await fail();
    assertEquals(state(), "down");
  },
);

timingTest(
  "each time limit that ends attempts counts once, whoever set it",
  async ({ abortAfter }) => {
    const { shop, state } = fragile(4, {
      attemptTimeout: 50,
      isRetriable: () => false,
    });
    await errorOf(
      mapConcurrent(Array(9), (_, { signal }) => shop.run(hang, { signal }), {
        concurrency: 9,
        timeout: 5,
      }),
    );
    await errorOf(shop.run(hang, { timeout: 5 }));
    const signal = abortAfter(
      5,
      new DOMException("As from AbortSignal.timeout", "TimeoutError"),
    );
    await Promise.all(times(9, () => errorOf(shop.run(hang, { signal }))));
    assertEquals(state(), "up");
    await errorOf(shop.run(hang));
    assertEquals(state(), "down");
  },
);

timingTest(
  "going down refuses the queued calls, unless they wait for readiness",
  async ({ clock }) => {
    const { shop } = fragile(1, { concurrency: 1 });
    errorOf(shop.run(failAfter(5, boom)));
    const calls = [false, true, false, true].map((waitForReady) =>
      outcomeOf(shop.run(() => clock.now(), { waitForReady }), clock)
    );
    assertEquals(await Promise.all(calls), [
      "refused@5",
      1005,
      "refused@5",
      1005,
    ]);
  },
);

timingTest(
  "of 100 calls that arrive as the cooldown ends, one goes through",
  async ({ clock }) => {
    const { shop, fail, state } = fragile(1);
    await fail();
    await sleep(1000);
    const outcomes = await Promise.all(
      times(100, () => outcomeOf(shop.run(failAfter(1, "404")), clock)),
    );
    assertEquals([outcomes, state()], [[
      "404",
      ...times(99, () => "refused@1000"),
    ], "up"]);
  },
);

timingTest(
  "after a probe that is cancelled or hangs, another goes within one cooldown",
  async ({ clock, abortAfter }) => {
    const { shop, fail } = fragile(1, { waitForReady: true, abandon: true });
    await fail();
    const probes = [abortAfter(1005), abortAfter(9000)].map((signal) =>
      errorOf(shop.run(never, { signal }))
    );
    assertEquals(await startsOf(shop, clock, 2), [3000, 3000]);
    await Promise.all(probes);
  },
);

timingTest(
  "an attempt from before the last change of state changes nothing",
  async () => {
    const { shop, fail, state } = fragile(1);
    const [success, failure] = [
      shop.run(() => sleep(10)),
      errorOf(shop.run(failAfter(2000, boom))),
    ];
    await fail();
    await success;
    assertEquals(state(), "down");
    await shop.run(() => {}, { waitForReady: true });
    await failure;
    assertEquals(state(), "up");
  },
);

timingTest(
  "waiters take turns as the probe, and each probe is an attempt",
  async ({ clock, log }) => {
    const { shop, fail } = fragile(1, {
      waitForReady: true,
      maxAttempts: 2,
      minDelay: 0,
    });
    fail();
    await sleep(1);
    await Promise.all(
      ["a", "b"].map((name) =>
        errorOf(
          shop.run(() => (log.push(`${name}@${clock.now()}`), throwBoom())),
        )
      ),
    );
    assertEquals(log, ["a@2000", "b@3000", "a@4000", "b@5000"]);
  },
);

timingTest(
  "a call that meets a down upstream between attempts throws its own error",
  async ({ clock }) => {
    const { fail } = fragile(2, { maxAttempts: 9, jitter: 0 });
    assertEquals([await Promise.all([fail("a"), fail("b")]), clock.now()], [[
      "a",
      "b",
    ], 100]);
  },
);

timingTest(
  "a hook that throws is reported, frees the slot and counts for nothing",
  async ({ reported }) => {
    const { shop, fail } = fragile(1, {
      concurrency: 1,
      isRetriable: throwBoom,
      onStateChange: throwBoom,
    });
    assertEquals([await fail("own"), shop.status(), reported.splice(0)], [
      "own",
      { state: "up", running: 0, queued: 0 },
      [boom],
    ]);
  },
);

timingTest(
  "retries need the budget: 10 at first, a fifth of a call, and one a second",
  async () => {
    const count = async (
      calls: number,
      options: UpstreamOptions,
      error: unknown = boom,
      rest = 0,
    ) => {
      const shop = new Upstream("shop", {
        breaker: false,
        maxAttempts: 2,
        minDelay: 0,
        retryAfter,
        ...options,
      });
      let retries = 0;
      for (let n = 0; n < calls; n++) {
        await errorOf(
          shop.run((
            { attempt },
          ) => (retries += attempt - 1, Promise.reject(error))),
        );
        await sleep(rest);
      }
      return retries;
    };
    assertEquals([
      await count(101, {}),
      await count(101, { retryBudget: 0 }),
      await count(101, { retryBudget: 0 }, boom, 100),
      await count(101, { retryBudget: Infinity }),
      await count(101, { waitForReady: true }),
      await count(101, {}, new Busy(0)),
    ], [30, 10, 20, 101, 101, 101]);
  },
);

timingTest(
  "while an attempt that ignores its signal holds the only slot, no call queues to be the probe",
  async ({ clock }) => {
    const { shop } = fragile(1, {
      concurrency: 1,
      attemptTimeout: 5,
      abandon: true,
    });
    await errorOf(shop.run(() => sleep(9000).then()));
    await sleep(2000);
    assertEquals(await outcomeOf(shop.run(throwBoom), clock), "refused@2005");
    await sleep(7000);
  },
);

timingTest(
  "a hook that hangs keeps its attempt's slot only until the call is stopped",
  async ({ clock, reported }) => {
    const { shop } = fragile(9, {
      concurrency: 1,
      isRetriable: never,
      waitForReady: true,
    });
    const call = errorOf(shop.run(throwBoom, { timeout: 50, grace: 5 }));
    assertEquals(await startsOf(shop, clock, 1), [50]);
    await call;
    assertEquals(reported.splice(0).length, 1);
  },
);

timingTest(
  "a call that onStateChange aborts as it enters takes no slot",
  async () => {
    const controller = new AbortController();
    const { shop, fail } = fragile(9, {
      onStateChange: ({ state }) => state === "up" && controller.abort("stop"),
    });
    await fail(new Busy(5));
    await sleep(9);
    assertEquals([
      await errorOf(shop.run(throwBoom, controller)),
      shop.status().running,
    ], ["stop", 0]);
  },
);
