// node --test examples/quotes/quote_client.node.ts

import assert from "node:assert/strict";
import { test } from "node:test";
import { TimeoutError } from "@belay/concurrent";
import {
  FakeScheduledExecutor,
  FakeTimeLimiter,
  withVirtualTime,
} from "@belay/concurrent/testing";
import { QuoteClient } from "./quote_client.ts";

test("QuoteClient gives up after an hour of virtual time", () =>
  withVirtualTime(async (clock) => {
    const client = new QuoteClient(() => new Promise(() => {}));
    await assert.rejects(client.quote("ROPE"), TimeoutError);
    assert.equal(clock.now(), 3_600_000);
  }));

test("QuoteClient formats a price", async () => {
  const client = new QuoteClient(
    () => Promise.resolve(7),
    undefined,
    new FakeTimeLimiter(),
  );
  assert.equal(await client.quote("ROPE"), "ROPE 7.00");
});

test("QuoteClient gives up after an hour", async (t) => {
  t.mock.timers.enable(); // Not needed, and does no harm.
  const scheduler = new FakeScheduledExecutor();
  const client = new QuoteClient(() => new Promise(() => {}), scheduler);
  await assert.rejects(scheduler.run(client.quote("ROPE")), TimeoutError);
  assert.equal(scheduler.now(), 3_600_000);
});
