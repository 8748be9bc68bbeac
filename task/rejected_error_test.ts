import { assertEquals } from "@std/assert";
import { ConcurrencyLimiter, RejectedError, sleep, Upstream } from "../mod.ts";
import { boom, never, throwBoom } from "../tests/_support.ts";
import { errorOf, taskTest } from "../tests/_tasks.ts";
import { Busy, retryAfter } from "../tests/_upstreams.ts";

const reasonOf = async (call: Promise<unknown>) =>
  (await errorOf(call) as RejectedError).reason;

Deno.test("RejectedError takes a reason among its options, and has none otherwise", () => {
  const error = new RejectedError("No", { reason: "late", cause: boom });
  assertEquals([error.message, error.reason, error.cause], [
    "No",
    "late",
    boom,
  ]);
  assertEquals("reason" in new RejectedError("No", { cause: boom }), false);
});

taskTest("a limiter's refusal has the reason full", async () => {
  const limiter = new ConcurrencyLimiter(1, { maxQueued: 0 });
  const first = limiter.run(() => sleep(1));
  assertEquals(await reasonOf(limiter.run(never)), "full");
  await first;
});

taskTest("each of an upstream's refusals has its reason", async () => {
  const shop = new Upstream("shop", {
    concurrency: 1,
    maxQueued: 1,
    maxAttempts: 1,
    breaker: { failures: 1 },
    retryAfter,
  });
  const first = shop.run(() => sleep(100));
  assertEquals(
    await Promise.all([
      shop.run(never),
      shop.run(never),
      shop.run(never, { priority: 1, timeout: 50 }),
      shop.run(never, { drain: AbortSignal.abort() }),
    ].map(reasonOf)),
    ["full", "full", "late", "drained"],
  );
  await first;
  await errorOf(shop.run(() => Promise.reject(new Busy(1000))));
  assertEquals(await reasonOf(shop.run(never, { timeout: 50 })), "paused");
  await errorOf(shop.run(throwBoom));
  assertEquals(await reasonOf(shop.run(never)), "down");
});
