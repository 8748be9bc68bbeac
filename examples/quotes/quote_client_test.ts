// deno test examples/quotes/quote_client_test.ts

import { TimeoutError } from "@belay/concurrent";
import {
  FakeScheduledExecutor,
  FakeTimeLimiter,
  withVirtualTime,
} from "@belay/concurrent/testing";
import { assertEquals, assertRejects } from "@std/assert";
import { QuoteClient } from "./quote_client.ts";

Deno.test("QuoteClient gives up after an hour of virtual time", () =>
  withVirtualTime(async (clock) => {
    const client = new QuoteClient(() => new Promise(() => {}));
    await assertRejects(() => client.quote("ROPE"), TimeoutError);
    assertEquals(clock.now(), 3_600_000);
  }));

Deno.test("QuoteClient formats a price", async () => {
  const client = new QuoteClient(
    () => Promise.resolve(7),
    undefined,
    new FakeTimeLimiter(),
  );
  assertEquals(await client.quote("ROPE"), "ROPE 7.00");
});

Deno.test("QuoteClient gives up after an hour", async () => {
  const scheduler = new FakeScheduledExecutor();
  const client = new QuoteClient(() => new Promise(() => {}), scheduler);
  await assertRejects(() => scheduler.run(client.quote("ROPE")), TimeoutError);
  assertEquals(scheduler.now(), 3_600_000);
});
