// What docs/testing.md says that a test does not notice by itself.

import { assertEquals, assertRejects } from "@std/assert";
import {
  createService,
  SimpleTimeLimiter,
  TimeoutError,
  Upstream,
} from "../mod.ts";
import { never } from "../tests/_support.ts";
import { FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

Deno.test("a loop of promises outlasts any limit in virtual time", async () => {
  async function spin() {
    for (let i = 0; i < 10_000; i++) await null;
    return "finished";
  }
  const call = () => new SimpleTimeLimiter().callWithTimeout(spin, 0.001);
  assertEquals(await withVirtualTime(call), "finished");
});

Deno.test("a call's scheduler does not move quotas, and a service's does not time awaitRunning", async () => {
  const scheduler = new FakeScheduledExecutor();
  await withVirtualTime(async (clock) => {
    const upstream = new Upstream("api", {
      quotas: { requests: { permits: 1, per: 100 } },
    });
    for (let i = 0; i < 2; i++) await upstream.run(() => {}, { scheduler });
    const service = createService({ start: never, scheduler }).startAsync();
    await assertRejects(
      () => service.awaitRunning({ timeout: 5 }),
      TimeoutError,
    );
    assertEquals([clock.now(), scheduler.now()], [105, 0]);
  });
});
