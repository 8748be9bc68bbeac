// A batch loses no row in an outage, and its bad rows do not slow it.

import { assert, assertEquals } from "@std/assert";
import { sleep } from "../../mod.ts";
import {
  HttpError,
  RETRY_AFTERS,
  SEEDS,
  trafficTest,
  withTraffic,
} from "../../tests/_traffic.ts";
import type { UpstreamOptions } from "../mod.ts";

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

for (const header of RETRY_AFTERS) {
  for (const key of [undefined, "acme"]) {
    trafficTest(
      `in an outage with a Retry-After of ${header}, a batch with the key ${key} loses no row`,
      {},
      async (t) => {
        assertEquals(
          await t.batch(600, t.outageUntil(91_000, header), { key }),
          [],
        );
        assertEquals(t.downAt.length, 1);
        assert(t.clock.now() < 125_000, `${t.clock.now()}`);
      },
    );
  }
}

Deno.test("a batch in which one tenant's rows all fail takes about as long as with no breaker", async () => {
  const run = (options: UpstreamOptions) =>
    withTraffic(1, options, async (t) => {
      let next = 0;
      const lost = await t.batch(
        300,
        (context, row) =>
          row % 3
            ? sleep(500, context)
            : t.request(context, 10, new HttpError(500)),
        () => ({ key: `${next++ % 3}`, maxAttempts: 5 }),
        50,
      );
      assertEquals(lost.length, 100);
      return t.clock.now();
    });
  const ratio = await run({}) / await run({ breaker: false });
  assert(ratio <= 2, `${ratio}`);
});
