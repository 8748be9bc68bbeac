// A server that throttles some calls, and serves the rest, is not taken to be down.

import { assert, assertEquals } from "@std/assert";
import { sleep, type TaskContext } from "../../mod.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import { HttpError, trafficTest } from "../../tests/_traffic.ts";
import { Busy, retryAfter } from "../../tests/_upstreams.ts";
import { Upstream } from "../mod.ts";

for (const latency of [50, 2000]) {
  trafficTest(
    `a server that throttles each full second is never down, when responses take ${latency} ms`,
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

timingTest(
  "a running attempt excuses repeated pauses only while it may yet succeed",
  async ({ clock, log }) => {
    for (const usual of [0, 2000]) {
      const shop = new Upstream("shop", {
        retryAfter,
        maxAttempts: 1,
        waitForReady: true,
        breaker: { failures: 2, cooldown: 1000 },
      });
      await shop.run(() => sleep(usual));
      const [start, stuck] = [clock.now(), shop.run(() => sleep(9000))];
      while (shop.status().state !== "down") {
        await errorOf(shop.run(() => Promise.reject(new Busy(300))));
      }
      log.push(`${clock.now() - start}`);
      await stuck;
    }
    assertEquals(log, ["1500", "4500"]);
  },
);
