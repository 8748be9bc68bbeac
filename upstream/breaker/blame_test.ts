// A healthy server stays in use for its good callers, whatever its other callers do.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { SingleFlight, sleep, type TaskContext } from "../../mod.ts";
import { boom, failWith, throwBoom } from "../../tests/_support.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import { HttpError, type Traffic, trafficTest } from "../../tests/_traffic.ts";
import { Busy, hang, retryAfter, startsOf } from "../../tests/_upstreams.ts";
import { RejectedError, Upstream } from "../mod.ts";

/** Signals like `AbortSignal.timeout`'s, on the test's clock. */
function timeoutSignal({ clock }: Traffic, ms: number): AbortSignal {
  const controller = new AbortController();
  const reason = new DOMException("Timed out", "TimeoutError");
  clock.schedule(() => controller.abort(reason), ms);
  return controller.signal;
}

const FAULTY_CALLS: Record<string, (t: Traffic) => Promise<unknown>> = {
  "too short a timeout": (t) =>
    t.upstream.run((context) => t.request(context, 200), { timeout: 50 }),
  "too short an attemptTimeout": (t) =>
    t.upstream.run((context) => t.request(context, 200), {
      attemptTimeout: 50,
    }),
  "a signal that times out too soon": (t) =>
    t.upstream.run((context) => t.request(context, 200), {
      signal: timeoutSignal(t, 50),
    }),
  "a label that always fails": (t) =>
    t.upstream.run((context) => t.request(context, 200, new HttpError(500)), {
      label: "broken",
    }),
  "either of two labels that always fail": (t) =>
    t.upstream.run((context) => t.request(context, 20, new HttpError(500)), {
      label: t.random() < 0.5 ? "broken" : "missing",
    }),
};

for (const [fault, call] of Object.entries(FAULTY_CALLS)) {
  trafficTest(
    `beside 20 calls a second with ${fault}, 97% of 5 good ones succeed`,
    { attemptTimeout: 2000 },
    async (t) => {
      const [good] = await Promise.all([
        t.arrive(
          5,
          40_000,
          () => t.upstream.run((context) => t.request(context, 200)),
        ),
        t.arrive(20, 40_000, () => call(t)),
      ]);
      assert(good.succeeded >= 0.97 * good.calls, JSON.stringify(good));
      // Before its first success, nothing tells a healthy server from a dead one.
      assertEquals(t.downAt.filter((time) => time > 2000), []);
    },
  );
}

trafficTest(
  "with isFailure, a token that expires under 20 callers fails no call",
  { isFailure: (error) => (error as HttpError).status !== 401, maxAttempts: 2 },
  async (t) => {
    const refreshes = new SingleFlight<number>();
    const validToken = () => Math.floor(t.clock.now() / 2000);
    let token: number | undefined;
    async function get(context: TaskContext) {
      const used = token ??= await refreshes.run(() =>
        sleep(50).then(validToken)
      );
      const isExpired = used !== validToken();
      await t.request(context, isExpired ? 2 : 20);
      if (!isExpired) return;
      if (token === used) token = undefined;
      throw new HttpError(401);
    }
    await Promise.all(Array.from({ length: 20 }, async () => {
      while (t.clock.now() < 3000) await t.upstream.run(get);
    }));
    assertEquals([token, t.downAt.length], [1, 0]);
  },
);

for (const error of [new HttpError(500), new HttpError(429, "1")]) {
  trafficTest(
    `while one key always gets a ${error.status}, another that calls every 20 s always succeeds`,
    {},
    async (t) => {
      const faulty = t.arrive(
        10,
        100_000,
        () =>
          t.upstream.run((context) => t.request(context, 40, error), {
            key: "a",
            timeout: 5000,
          }),
      );
      for (let round = 0; round < 5; round++) {
        await sleep(19_000);
        await Promise.all(
          [1, 2, 3].map(() =>
            t.upstream.run((context) => t.request(context, 40), { key: "b" })
          ),
        );
      }
      assert((await faulty).refused > 0);
    },
  );
}

trafficTest(
  "a batch on a broken route holds up no other route, although it waits in the same queue",
  { concurrency: 4 },
  async (t) => {
    const good = (waitForReady: boolean) =>
      t.arrive(
        2,
        20_000,
        () =>
          t.upstream.run((context) => t.request(context, 20), {
            waitForReady,
            timeout: 1000,
          }),
      );
    await t.upstream.run((context) => t.request(context, 20));
    const [, ...tallies] = await Promise.all([
      t.batch(32, (context) => t.request(context, 20, new HttpError(500)), {
        label: "broken",
      }),
      good(false),
      good(true),
    ]);
    for (const { calls, succeeded } of tallies) assertEquals(succeeded, calls);
  },
);

timingTest(
  "once a server has succeeded, the breaker rejects only the few labels or keys that fail",
  async () => {
    for (const field of ["label", "key"]) {
      const shop = new Upstream("shop", {
        maxAttempts: 1,
        breaker: { failures: 2 },
      });
      const call = async (name: string) =>
        (await errorOf(shop.run(throwBoom, { [field]: name }))).message;
      await shop.run(() => {}, { [field]: "good" });
      await Promise.all([call("a"), call("a")]);
      assertEquals([await call("a"), shop.status().state], [
        'Cannot call "shop": calls like this one keep failing, most recently with Error: boom',
        "up",
      ]);
      assertEquals(shop.status("a").state, field === "key" ? "down" : "up");
      for (const name of "bbbcde") assertEquals(await call(name), "boom");
      assertEquals([await call("good"), shop.status().state], [
        'Cannot call "shop": it is down, after Error: boom',
        "down",
      ]);
    }
  },
);

timingTest(
  "short timeouts count again once the last success is a cooldown old, and a call with a long one may then probe",
  async () => {
    const shop = new Upstream("shop", {
      breaker: { failures: 2, cooldown: 1000 },
    });
    const hurry = async () => {
      for (let n = 0; n < 3; n++) {
        await errorOf(shop.run(hang, { timeout: 10 }));
      }
      return shop.status().state;
    };
    await shop.run(() => sleep(100));
    assertEquals(await hurry(), "up");
    await sleep(1000);
    assertEquals(await hurry(), "down");
    await shop.run(() => sleep(100), { timeout: 500 });
    assertEquals(shop.status().state, "up");
  },
);

timingTest(
  "a first success that is slower than all the timeouts before it brings the upstream up again",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 2 } });
    const patient = shop.run(() => sleep(100));
    for (let n = 0; n < 2; n++) await errorOf(shop.run(hang, { timeout: 10 }));
    assertEquals(shop.status().state, "down");
    await patient;
    assertEquals(shop.status().state, "up");
  },
);

timingTest(
  "calls of another label that are queued when it goes down go past those that it holds back",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      breaker: { failures: 1 },
    });
    await shop.run(() => {});
    const broken = () =>
      errorOf(
        shop.run(() => sleep(10).then(throwBoom), {
          label: "broken",
          waitForReady: true,
        }),
      );
    const calls = [broken(), broken()];
    assertEquals(await startsOf(shop, clock, 1), [10]);
    await Promise.all(calls);
  },
);

timingTest(
  "letting other labels past leaves priorities as they were, and lets them all past",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      breaker: { failures: 1, cooldown: 1000 },
    });
    const call = (name: string, priority: number, label?: string) =>
      shop.run(() => (log.push(`${name}@${clock.now()}`), sleep(10)), {
        priority,
        label,
        waitForReady: true,
      });
    await shop.run(() => {});
    await Promise.all([
      errorOf(shop.run(() => sleep(10).then(throwBoom), { label: "broken" })),
      call("held", 0, "broken"),
      call("low", -5),
      call("lower", -9),
      call("equal", 0),
      sleep(15).then(() => call("high", 5)),
    ]);
    assertEquals(log, ["equal@10", "high@20", "held@30", "low@40", "lower@50"]);
  },
);

timingTest(
  "while one key keeps failing, another's passing error or first pause is still retried",
  async () => {
    for (const error of [boom, new Busy(10)]) {
      const shop = new Upstream("shop", {
        maxAttempts: 3,
        retryAfter,
        breaker: { failures: 2 },
      });
      await errorOf(shop.run(failWith(error), { key: "a" }));
      assertEquals(shop.status("a").state, "down");
      assertEquals(
        await shop.run(
          ({ attempt }) => attempt < 3 ? Promise.reject(error) : "fine",
          { key: "b" },
        ),
        "fine",
      );
    }
  },
);

timingTest(
  "one broken route takes a server that has never succeeded down only for itself",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 1 },
    });
    await errorOf(shop.run(throwBoom, { label: "broken" }));
    assertEquals(
      await shop.run(() => "served", { label: "other" }),
      "served",
    );
  },
);

timingTest(
  "when a server slows down past some callers' limits, a patient caller need not wait for a cooldown",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 3 } });
    const call = (ms: number, timeout: number) =>
      shop.run(({ signal }) => sleep(ms, { signal }), { timeout });
    await call(10, 100);
    for (let n = 0; n < 3; n++) await errorOf(call(500, 100));
    await assertRejects(() => call(500, 100), RejectedError);
    await call(500, 1000);
    assertEquals(shop.status().state, "up");
  },
);

timingTest(
  "one key's failures leave the status of another key up",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 1 },
    });
    await errorOf(shop.run(throwBoom, { key: "a" }));
    assertEquals(["a", "b"].map((key) => shop.status(key).state), [
      "down",
      "up",
    ]);
  },
);

timingTest(
  "one quick success among slow ones does not make short timeouts count for all",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 3 } });
    for (const ms of [500, 5]) await shop.run(() => sleep(ms));
    for (let n = 0; n < 3; n++) await errorOf(shop.run(hang, { timeout: 100 }));
    const calls = [1, 2, 3].map((n) =>
      shop.run(() => sleep(500).then(() => n))
    );
    assertEquals(await Promise.all(calls), [1, 2, 3]);
  },
);

timingTest(
  "one stray error among short timeouts does not get calls with long ones rejected",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 4 },
    });
    await shop.run(() => sleep(500));
    await sleep(5000);
    await errorOf(shop.run(throwBoom));
    for (let n = 0; n < 3; n++) await errorOf(shop.run(hang, { timeout: 100 }));
    await assertRejects(() => shop.run(hang, { timeout: 100 }), RejectedError);
    const calls = [1, 2, 3].map((n) =>
      shop.run(() => sleep(500).then(() => n))
    );
    assertEquals(await Promise.all(calls), [1, 2, 3]);
  },
);

timingTest(
  "quick calls are not refused for slow ones that the same timeout ends",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 3 } });
    await shop.run(() => sleep(800));
    for (let n = 0; n < 9; n++) await errorOf(shop.run(hang, { timeout: 500 }));
    assertEquals(await shop.run(() => "quick", { timeout: 500 }), "quick");
  },
);

timingTest(
  "as many broken routes as a low threshold do not get a good one rejected",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 3 },
    });
    await shop.run(() => {});
    for (const label of "abcabcabc") {
      await errorOf(shop.run(throwBoom, { label }));
    }
    await assertRejects(
      () => shop.run(throwBoom, { label: "a" }),
      RejectedError,
    );
    assertEquals(await shop.run(() => "good", { label: "d" }), "good");
  },
);
