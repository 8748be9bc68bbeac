import assert from "node:assert/strict";
import { SimpleTimeLimiter, TimeoutError } from "@belay/concurrent";
import { FakeTimeLimiter } from "@belay/concurrent/testing";

/** A limit for calls that never end by themselves, so any machine reaches it. */
export const SHORT = 100;

export const limit = (client, timeout, options) =>
  new SimpleTimeLimiter().newProxy(client, timeout, options);

export const assertTimesOut = (wait) =>
  assert.rejects(async () => await wait, TimeoutError);

/**
 * Calls `observe(wrap)` with no proxy and with each limiter's, and asserts that
 * it sees the same each time. Returns what it saw.
 */
export async function compare(observe, options) {
  const expected = await observe((client) => client);
  for (const limiter of [new SimpleTimeLimiter(), new FakeTimeLimiter()]) {
    const wrap = (client) => limiter.newProxy(client, 60_000, options);
    assert.deepEqual(await observe(wrap), expected);
  }
  return expected;
}

/** The items of an async iterable. */
export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
