// The breaker's six promises, each on generated mixes of callers and faults. Where a
// promise is about a healthy server, the same mix with no breaker is the measure.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { sleep, type TaskContext, type UpstreamOptions } from "../mod.ts";
import { seeded } from "./_creeping.ts";
import { HttpError, type Traffic, withTraffic } from "./_traffic.ts";

const COOLDOWN = 5000;

const oneOf = fc.constantFrom;
const latencies = oneOf(30, 100, 400, 1500, 4000);
/** Among how many labels or keys the calls are spread. With 0, they have none. */
const spreads = oneOf(0, 0, 2, 40, 1e9);
const outages = oneOf("silence", "503", "0", "1");

/**
 * Checks `count` mixes, of which `known` may fail. The breaker cannot keep every promise
 * in every mix, and counting those mixes hides less than leaving them out would.
 */
async function forMixes<T>(
  { count, known = 0 }: { count: number; known?: number },
  fields: { [K in keyof T]: fc.Arbitrary<T[K]> },
  check: (mix: T, seed: number) => Promise<void>,
): Promise<void> {
  const mixes = fc.sample(fc.record(fields), {
    seed: 1,
    numRuns: count,
    unbiased: true,
  });
  const broken: string[] = [];
  for (const [seed, mix] of mixes.entries()) {
    await check(mix as T, seed).catch((error) =>
      broken.push(`Seed ${seed} of ${JSON.stringify(mix)}: ${error}`)
    );
  }
  assert(broken.length <= known, broken.join("\n"));
}

/** Gives what `measure` finds with the breaker, and then with none. */
async function withAndWithout(
  seed: number,
  measure: (t: Traffic) => Promise<number>,
): Promise<[number, number]> {
  const run = (options: UpstreamOptions) => withTraffic(seed, options, measure);
  return [await run({}), await run({ breaker: false })];
}

function nameOf(random: () => number, spread: number): string | undefined {
  return spread === 0 ? undefined : `${Math.floor(random() * spread)}`;
}

/** A request in an outage. The server is silent, or refuses with that Retry-After. */
function failing(t: Traffic, context: TaskContext, outage: string) {
  const error = new HttpError(503, outage === "503" ? undefined : outage);
  return t.request(context, outage === "silence" ? Infinity : 25, error);
}

Deno.test("a healthy server's good callers are not refused for the faults of others", async () => {
  let refused = 0;
  await forMixes({ count: 40 }, {
    latency: latencies,
    goodRate: oneOf(0.3, 1, 4),
    fault: oneOf("haste", "route", "tenant", "throttled tenant"),
    culprits: oneOf(1, 3, 6, 12),
    labels: oneOf(0, 2, 40),
    keys: oneOf(0, 2, 40),
    hasResponded: fc.boolean(),
  }, async (mix, seed) => {
    const { latency, fault } = mix;
    const end = 30_000 + 10_000 / mix.goodRate;
    const [on, off] = await withAndWithout(seed, async (t) => {
      const call = (own: object, ms: number, error?: HttpError) =>
        t.upstream.run((context) => t.request(context, ms, error), {
          label: nameOf(t.random, mix.labels),
          key: nameOf(t.random, mix.keys),
          timeout: 2000 + 8 * latency,
          ...own,
        });
      function faulty() {
        const culprit = `culprit ${nameOf(t.random, mix.culprits)}`;
        if (fault === "haste") return call({ timeout: latency / 5 }, latency);
        const error = fault === "throttled tenant"
          ? new HttpError(429, "1")
          : new HttpError(500);
        return call(
          { [fault === "route" ? "label" : "key"]: culprit },
          25,
          error,
        );
      }
      if (mix.hasResponded) await call({}, latency);
      const [good, bad] = await Promise.all([
        t.arrive(mix.goodRate, end, () => call({}, latency)),
        t.arrive(8, end, faulty),
      ]);
      refused += bad.refused;
      return good.calls - good.succeeded;
    });
    assertEquals(on, off);
  });
  assert(refused > 1000, "The breaker was hardly put to the test");
});

Deno.test("a server that only throttles gets as much done as with no breaker", () =>
  forMixes({ count: 20 }, {
    latency: oneOf(200, 2000, 10_000, 30_000),
    capacity: oneOf(4, 15, 30),
    overload: oneOf(2, 4),
    isBatch: fc.boolean(),
  }, async ({ latency, capacity, overload, isBatch }, seed) => {
    const [on, off] = await withAndWithout(seed, async (t) => {
      let running = 0;
      function request(context: TaskContext) {
        if (running === capacity) {
          return t.request(context, 25, new HttpError(429, "1"));
        }
        running++;
        return t.request(context, latency).finally(() => running--);
      }
      const [rows, inHand] = [20 * capacity, overload * capacity];
      if (isBatch) {
        await t.batch(rows, request, { maxAttempts: Infinity }, inHand);
        return rows / t.clock.now();
      }
      const rate = 1000 * inHand / latency;
      const call = () => t.upstream.run(request);
      const { calls, succeeded } = await t.arrive(
        rate,
        1000 * rows / rate,
        call,
      );
      return succeeded / calls;
    });
    assert(on >= 0.85 * off, `${on / off}`);
  }));

const OUTAGE_MIX = {
  latency: latencies,
  outage: outages,
  labels: spreads,
  keys: spreads,
  waitForReady: fc.boolean(),
  limit: oneOf("timeout", "attemptTimeout"),
  /** A busy route or tenant that is broken before, during and after the outage. */
  broken: oneOf("nothing", "label", "key"),
};

type OutageMix = {
  [K in keyof typeof OUTAGE_MIX]: (typeof OUTAGE_MIX)[K] extends
    fc.Arbitrary<infer T> ? T
    : never;
};

/** Gives the requests of the outage's last six cooldowns, and the tally of later calls. */
function playOutage(mix: OutageMix, seed: number) {
  const limit = 2000 + 4 * mix.latency;
  const start = limit;
  const end = start + 2 * limit + 9 * COOLDOWN + seed * 700 % COOLDOWN;
  // A probe that began in the outage may take all of its time, and the next must get a response.
  const due = end + 2 * COOLDOWN + 2 * limit;
  return withTraffic(seed, {}, async (t) => {
    const call = (own: object, error?: HttpError) =>
      t.upstream.run(
        (context) =>
          t.isBetween(start, end)
            ? failing(t, context, mix.outage)
            : t.request(context, error ? 25 : mix.latency, error),
        {
          label: nameOf(t.random, mix.labels),
          key: nameOf(t.random, mix.keys),
          waitForReady: mix.waitForReady && !error,
          [mix.limit]: limit,
          ...own,
        },
      );
    const callBroken = () =>
      call({ [mix.broken]: "broken" }, new HttpError(500));
    const [later] = await Promise.all([
      sleep(due).then(() => t.arrive(5, due + 8000, () => call({}))),
      t.arrive(5, due, () => call({})),
      mix.broken !== "nothing" && t.arrive(12, due + 8000, callBroken),
    ]);
    return { requests: t.requestsBetween(end - 6 * COOLDOWN, end), later };
  });
}

Deno.test("a server that is down gets only a few requests in each cooldown", () =>
  forMixes({ count: 25 }, OUTAGE_MIX, async (mix, seed) => {
    const { requests } = await playOutage(mix, seed);
    assert(requests <= 6 * 3, `${requests} requests`);
  }));

Deno.test("calls succeed again soon after an outage, even beside a broken route or tenant", () =>
  forMixes({ count: 25 }, OUTAGE_MIX, async (mix, seed) => {
    const { later } = await playOutage(mix, seed);
    assertEquals(later.succeeded, later.calls);
  }));

// The known mixes have only 16 rows in hand and an outage of over two minutes. The stray
// response closes the breaker, and finding out again costs attempts that they lack.
Deno.test("a batch loses no row in an outage, even if a stray request gets a response", () =>
  forMixes(
    { count: 60, known: 2 },
    {
      latency: latencies,
      outage: outages,
      seconds: fc.integer({ min: 20, max: 180 }),
      inHand: oneOf(16, 40, 100),
      strayAt: fc.option(oneOf(0.2, 0.5, 0.8), { nil: Infinity }),
      labels: spreads,
      keys: spreads,
    },
    (mix, seed) =>
      withTraffic(
        seed,
        { attemptTimeout: 2000 + 4 * mix.latency },
        async (t) => {
          const start = 2 * mix.latency;
          let strayAt = start + mix.strayAt * 1000 * mix.seconds;
          function request(context: TaskContext) {
            if (t.isBetween(start, start + 1000 * mix.seconds)) {
              if (t.clock.now() < strayAt) {
                return failing(t, context, mix.outage);
              }
              strayAt = Infinity;
            }
            return t.request(context, mix.latency);
          }
          const options = () => ({
            label: nameOf(t.random, mix.labels),
            key: nameOf(t.random, mix.keys),
          });
          assertEquals(
            await t.batch(5 * mix.inHand, request, options, mix.inHand),
            [],
          );
        },
      ),
  ));

Deno.test("rows that always fail do not slow a batch on a healthy server", () =>
  forMixes({ count: 10 }, {
    latency: latencies,
    inHand: oneOf(4, 16, 40),
    badShare: oneOf(0.01, 0.05),
  }, async ({ latency, inHand, badShare }, seed) => {
    const isBad = Array.from({ length: 600 }, seeded(seed + 1))
      .map((draw) => draw < badShare);
    const [on, off] = await withAndWithout(seed, async (t) => {
      const request = (context: TaskContext, row: number) =>
        isBad[row]
          ? t.request(context, 25, new HttpError(500))
          : t.request(context, latency);
      await t.batch(isBad.length, request, {}, inHand);
      return t.clock.now();
    });
    assert(on <= 1.25 * off, `${on / off}`);
  }));
