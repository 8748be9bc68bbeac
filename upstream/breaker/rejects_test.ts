// A server that is down is left in peace, but for the probes.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { sleep } from "../../mod.ts";
import { never, throwBoom } from "../../tests/_support.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import { RETRY_AFTERS, trafficTest } from "../../tests/_traffic.ts";
import { Busy, hang, outcomeOf, retryAfter } from "../../tests/_upstreams.ts";
import { RejectedError, Upstream } from "../mod.ts";

for (const header of RETRY_AFTERS) {
  trafficTest(
    `in an outage with a Retry-After of ${header}, a call costs at most 0.15 requests`,
    {},
    async (t) => {
      await t.arrive(
        20,
        61_000,
        () =>
          t.upstream.run(t.outageUntil(61_000, header), { timeout: 10_000 }),
      );
      const requests = t.requestsBetween(1000, 61_000);
      assert(requests <= 0.15 * 20 * 60, `${requests}`);
    },
  );
}

timingTest(
  "pauses that do not help get the backoff as well",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      retryAfter,
      maxAttempts: 4,
      jitter: 0,
    });
    await errorOf(
      shop.run(() => (log.push(`${clock.now()}`), Promise.reject(new Busy(0)))),
    );
    assertEquals(log, ["0", "0", "200", "600"]);
  },
);

timingTest(
  "a label whose attempts are only ever aborted is soon rejected too",
  async ({ abortAfter }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 1, cooldown: 1000 },
    });
    await shop.run(() => {});
    await errorOf(shop.run(throwBoom));
    let sent = 0;
    for (let n = 0; n < 50; n++) {
      const signal = abortAfter(100);
      await Promise.all([
        errorOf(
          shop.run((context) => (sent++, hang(context)), {
            label: "other",
            signal,
          }),
        ),
        sleep(101),
      ]);
    }
    assertEquals(sent, 3 + 4); // Three chances, and then the probes.
  },
);

timingTest(
  "a call that was queued to be the probe is refused if another has been that meanwhile",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 1, per: 500 } },
      maxAttempts: 1,
      breaker: { failures: 2, cooldown: 100 },
    });
    for (const key of "ab") await errorOf(shop.run(throwBoom, { key }));
    await sleep(450);
    const queued = outcomeOf(shop.run(never, { key: "a" }), clock);
    const probe = shop.run(() => sleep(200), { key: "c" });
    assertEquals(await queued, "refused@500");
    await probe;
  },
);

timingTest(
  "a server that fails for everybody is soon down for all, whatever their labels",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 3 },
    });
    for (const label of "aabcde") await errorOf(shop.run(throwBoom, { label }));
    await assertRejects(
      () => shop.run(throwBoom, { label: "f" }),
      RejectedError,
      "it is down",
    );
  },
);

timingTest(
  "a server that stops meeting its callers' usual limit is down at once, although it was slow long ago",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 3 } });
    await shop.run(() => sleep(30_000));
    for (let n = 0; n < 10; n++) {
      await sleep(1000);
      await shop.run(() => sleep(5));
    }
    for (let n = 0; n < 3; n++) await errorOf(shop.run(hang, { timeout: 100 }));
    assertEquals(shop.status().state, "down");
    const calls = [1, 2, 3].map(() =>
      errorOf(shop.run(hang, { timeout: 900 }))
    );
    assertEquals((await Promise.all(calls)).map(({ name }) => name), [
      "TimeoutError",
      "RejectedError",
      "RejectedError",
    ]);
  },
);

timingTest(
  "pauses of no length take it down, even while another attempt runs",
  async () => {
    const shop = new Upstream("shop", {
      retryAfter,
      maxAttempts: 1,
      breaker: { failures: 2 },
    });
    const stuck = shop.run(() => sleep(9000));
    for (let n = 0; n < 3; n++) {
      await errorOf(
        shop.run(() => Promise.reject(new Busy(0))),
      );
    }
    assertEquals(shop.status().state, "down");
    await stuck;
  },
);
