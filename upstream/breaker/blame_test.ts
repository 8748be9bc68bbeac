// A healthy server stays in use, whatever some of its callers do, and one that is
// down is spared. Latencies are uneven, and each case is run with several seeds.

import { assert, assertEquals } from "@std/assert";
import { SingleFlight, sleep, type TaskContext } from "../../mod.ts";
import { HttpError, type Traffic, withTraffic } from "../../tests/_traffic.ts";
import type { UpstreamOptions } from "../mod.ts";

const SEEDS = [1, 2, 3];

function trafficTest(
  name: string,
  options: UpstreamOptions,
  body: (traffic: Traffic) => Promise<void>,
): void {
  Deno.test(name, async () => {
    for (const seed of SEEDS) await withTraffic(seed, options, body);
  });
}

Deno.test("a batch with 2% of bad rows takes at most a fifth longer than with no breaker", async () => {
  for (const seed of SEEDS) {
    const run = (options: UpstreamOptions) =>
      withTraffic(seed, options, async (t) => {
        const bad = Array.from({ length: 1500 }, () => t.random() < 0.02);
        const lost = await t.batch(
          bad.length,
          (context, row) =>
            t.request(context, 50, bad[row] && new HttpError(500)),
        );
        assertEquals(lost.length, bad.filter(Boolean).length);
        return t.clock.now();
      });
    const ratio = await run({}) / await run({ breaker: false });
    assert(ratio <= 1.2, `${ratio}`);
  }
});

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
      // Before its first answer, nothing tells a healthy server from a dead one.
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

for (const header of [undefined, "0", "Thu, 01 Jan 2015 00:00:00 GMT", "1"]) {
  const request = (t: Traffic, end: number) => (context: TaskContext) =>
    t.request(
      context,
      40,
      t.isBetween(1000, end) && new HttpError(503, header),
    );

  trafficTest(
    `in an outage with a Retry-After of ${header}, a call costs at most 0.15 requests`,
    {},
    async (t) => {
      await t.arrive(
        20,
        61_000,
        () => t.upstream.run(request(t, 61_000), { timeout: 10_000 }),
      );
      const requests = t.requestsBetween(1000, 61_000);
      assert(requests <= 0.15 * 20 * 60, `${requests}`);
    },
  );

  for (const key of [undefined, "acme"]) {
    trafficTest(
      `in an outage with a Retry-After of ${header}, a batch with the key ${key} loses no row`,
      {},
      async (t) => {
        assertEquals(await t.batch(600, request(t, 91_000), { key }), []);
        assertEquals(t.downAt.length, 1);
        assert(t.clock.now() < 125_000, `${t.clock.now()}`);
      },
    );
  }
}

for (const latency of [50, 2000]) {
  trafficTest(
    `a server that throttles each full second is never down, when answers take ${latency} ms`,
    { waitForReady: true, maxAttempts: Infinity },
    async (t) => {
      const accepted = new Map<number, number>();
      function request(context: TaskContext) {
        const second = Math.floor(t.clock.now() / 1000);
        const count = accepted.set(second, (accepted.get(second) ?? 0) + 1).get(
          second,
        )!;
        return count > 10
          ? t.request(context, 5, new HttpError(429, "1"))
          : t.request(context, latency);
      }
      await Promise.all(
        Array.from({ length: 100 }, () => t.upstream.run(request)),
      );
      assertEquals(t.downAt.length, 0);
      assert(t.clock.now() < 12_000 + 3 * latency, `${t.clock.now()}`);
    },
  );
}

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
  "after an outage, a busy route that is broken does not spoil every probe",
  { maxAttempts: 1 },
  async (t) => {
    const call = (label: string) => () =>
      t.upstream.run((context) => {
        const fails = label === "broken" || t.isBetween(2000, 12_000);
        return t.request(context, 20, fails && new HttpError(500));
      }, { label });
    const others = [
      t.arrive(50, 30_000, call("broken")),
      t.arrive(5, 19_000, call("good")),
    ];
    await sleep(19_000);
    const { calls, succeeded } = await t.arrive(5, 30_000, call("good"));
    await Promise.all(others);
    assertEquals(succeeded, calls);
  },
);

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
