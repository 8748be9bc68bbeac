// A monitoring tool may wrap the global `setTimeout` while a program's work is in progress.

import { assertEquals } from "@std/assert";
import { RateLimiter, Upstream } from "../mod.ts";
import { replaceGlobalTimers } from "./_global_timers.ts";

function wrapSetTimeout() {
  const real = globalThis.setTimeout;
  globalThis.setTimeout = new Proxy(real, {});
  return { [Symbol.dispose]: () => void (globalThis.setTimeout = real) };
}

Deno.test("an Upstream keeps its slots when setTimeout is wrapped", async () => {
  const shop = new Upstream("shop", { concurrency: 1 });
  let finish = () => {};
  const first = shop.run(() => new Promise<void>((end) => finish = end));
  using _ = wrapSetTimeout();
  const second = shop.run(() => {});
  const status = shop.status();
  finish();
  await Promise.all([first, second]);
  assertEquals(status, { state: "up", running: 1, queued: 1 });
});

Deno.test("a RateLimiter keeps its queue when setTimeout is wrapped", () => {
  const rate = new RateLimiter(1, { hours: 1 });
  assertEquals(rate.tryAcquire(), true);
  using _waiter = rate.acquire();
  using _wrapper = wrapSetTimeout();
  assertEquals(rate.tryAcquire(), false);
});

Deno.test("a RateLimiter that was made under fake timers starts afresh under the next", () => {
  using _first = replaceGlobalTimers();
  const rate = new RateLimiter(1, { hours: 1 });
  rate.tryAcquire();
  rate.acquire();
  using _second = replaceGlobalTimers();
  assertEquals(rate.tryAcquire(), true);
});
