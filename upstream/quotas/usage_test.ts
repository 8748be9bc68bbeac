// How much of a quota is used, when estimates are rough and the clock is real.

import { assert, assertEquals } from "@std/assert";
import { sleep } from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { creep, seeded } from "../../tests/_creeping.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import { fullest, SECOND, startsOf } from "../../tests/_upstreams.ts";
import { Upstream } from "../mod.ts";

Deno.test("with generous estimates, as much is used on a clock that creeps as on one that stands still", async () => {
  const tokens = { permits: 30_000, per: 11_000 };
  const shareUsed = (creeps: boolean) =>
    withVirtualTime(async (clock) => {
      if (creeps) creep(clock);
      const [models, random] = [
        new Upstream("models", { quotas: { tokens } }),
        seeded(1),
      ];
      const uses: { time: number; cost: number }[] = [];
      await Promise.all(Array.from({ length: 32 }, async () => {
        while (clock.now() < 55_000) {
          await models.run(async ({ setCost }) => {
            uses.push({ time: clock.now(), cost: 200 });
            await sleep(250 + 500 * random());
            setCost({ tokens: 200 });
          }, { cost: { tokens: 1124 } });
        }
      }));
      assert(fullest(uses, tokens.per) <= tokens.permits);
      const steady = uses.filter(({ time }) => time >= 11_000 && time < 55_000);
      return fullest(steady, Infinity) / (4 * tokens.permits);
    });
  // The rest is held by the estimates of the calls that are running.
  const [still, creeping] = [await shareUsed(false), await shareUsed(true)];
  assert(
    still > 0.77 && Math.abs(creeping - still) < 0.01,
    `${still}, ${creeping}`,
  );
});

timingTest(
  "those who wait may spend a refund at once, but it is not saved for later callers",
  async ({ clock }) => {
    for (
      const [waiting, starts] of [[4, [950, 950, 950, 950]], [1, [
        950,
      ]]] as const
    ) {
      const models = new Upstream("models", {
        quotas: { tokens: { permits: 100, per: SECOND } },
      });
      const [start, small] = [clock.now(), { cost: { tokens: 10 } }];
      models.run(
        ({ setCost }) => sleep(950).then(() => setCost({ tokens: 0 })),
        { cost: { tokens: 100 } },
      );
      const since = (times: number[]) => times.map((time) => time - start);
      assertEquals(since(await startsOf(models, clock, waiting, small)), [
        ...starts,
      ]);
      await sleep(10);
      assertEquals(since(await startsOf(models, clock, 3, small)), [
        960,
        1060,
        1160,
      ]);
    }
  },
);

timingTest(
  "a pause takes the burst of a rate, but not of a daily cap beside it",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: {
        daily: { permits: 10_000, per: { days: 1 }, burst: 10_000 },
        requests: { permits: 5, per: SECOND, burst: 5 },
      },
      retryAfter: () => 1000,
      maxAttempts: 1,
    });
    await errorOf(shop.run(() => Promise.reject("429")));
    assertEquals(await startsOf(shop, clock, 3), [1000, 1200, 1400]);
  },
);
