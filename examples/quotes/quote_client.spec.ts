// vitest run examples/quotes/quote_client.spec.ts

import { TimeoutError } from "@belay/concurrent";
import {
  FakeScheduledExecutor,
  FakeTimeLimiter,
  withVirtualTime,
} from "@belay/concurrent/testing";
import { afterEach, expect, test, vi } from "vitest";
import { QuoteClient } from "./quote_client.ts";

const silent = () => new Promise<number>(() => {});

afterEach(() => void vi.useRealTimers());

test("QuoteClient gives up after an hour of virtual time", () =>
  withVirtualTime(async (clock) => {
    const client = new QuoteClient(silent);
    await expect(client.quote("ROPE")).rejects.toThrow(TimeoutError);
    expect(clock.now()).toBe(3_600_000);
  }));

test("QuoteClient formats a price", async () => {
  const client = new QuoteClient(
    () => Promise.resolve(7),
    undefined,
    new FakeTimeLimiter(),
  );
  expect(await client.quote("ROPE")).toBe("ROPE 7.00");
});

test.each(["real", "fake"])(
  "QuoteClient gives up after an hour, with %s global timers",
  async (timers) => {
    if (timers === "fake") vi.useFakeTimers();
    const scheduler = new FakeScheduledExecutor();
    const quote = new QuoteClient(silent, scheduler).quote("ROPE");
    await expect(scheduler.run(quote)).rejects.toThrow(TimeoutError);
    expect(scheduler.now()).toBe(3_600_000);
  },
);

test("Vitest's fake timers drive the default scheduler too", async () => {
  vi.useFakeTimers();
  const outcome = new QuoteClient(silent).quote("ROPE").catch((error) => error);
  await vi.advanceTimersByTimeAsync(3_600_000);
  expect(await outcome).toBeInstanceOf(TimeoutError);
});
