import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { FakeTime } from "@std/testing/time";
import {
  IllegalStateError,
  scheduleAtFixedRate,
  SimpleTimeLimiter,
  sleep,
  TimeoutError,
} from "../../mod.ts";
import { FakeScheduledExecutor, withVirtualTime } from "../../testing/mod.ts";
import { never, reasonOf } from "../_support.ts";

Deno.test("FakeTime drives a time limit on the system scheduler", () => {
  using time = new FakeTime();
  const call = new SimpleTimeLimiter().callWithTimeout(never, 1000);
  time.tick(999);
  assertEquals(call.isDone(), false);
  time.tick(1);
  assertInstanceOf(reasonOf(call), TimeoutError);
});

Deno.test("FakeTime drives a 30-day delay", () => {
  using time = new FakeTime();
  const nap = sleep({ days: 30 });
  time.tick(29 * 86_400_000);
  assertEquals(nap.isDone(), false);
  time.tick(86_400_000);
  assertEquals(nap.isDone(), true);
});

Deno.test("FakeTime drives a fixed rate, though it does not move performance.now", () => {
  using time = new FakeTime(0);
  const starts: number[] = [];
  using _ = scheduleAtFixedRate(() => starts.push(Date.now()), 1000);
  time.tick(3500);
  assertEquals(starts, [1000, 2000, 3000]);
});

Deno.test("FakeScheduledExecutor works under FakeTime", async () => {
  using _ = new FakeTime();
  const scheduler = new FakeScheduledExecutor();
  await scheduler.run(sleep(5, { scheduler }));
  await assertRejects(
    () => scheduler.run(never, { stallTimeout: 5 }),
    IllegalStateError,
  );
});

Deno.test("FakeTime runs one iteration of an async periodic task a tick, and FakeScheduledExecutor all", async () => {
  let runs = 0;
  const task = () => Promise.resolve(runs++);
  {
    using time = new FakeTime();
    using _ = scheduleAtFixedRate(task, 1000);
    await time.tickAsync(5000);
    assertEquals(runs, 1);
  }
  {
    using time = new FakeTime();
    using _ = scheduleAtFixedRate(task, 1000);
    runs = 0;
    for (let i = 0; i < 5; i++) await time.tickAsync(1000);
    assertEquals(runs, 5);
  }
  const scheduler = new FakeScheduledExecutor();
  using _ = scheduleAtFixedRate(task, 1000, { scheduler });
  runs = 0;
  await scheduler.tickAsync(5000);
  assertEquals(runs, 5);
});

Deno.test("withVirtualTime() works under FakeTime, and leaves it in place", async () => {
  const { now } = Date;
  const time = new FakeTime(0);
  await withVirtualTime(async (clock) => {
    await new Promise((wake) => setTimeout(wake, 50));
    assertEquals([clock.now(), Date.now()], [50, 1050]);
  }, { date: 1000 });
  time.tick(7);
  const faked = Date.now();
  time.restore();
  assertEquals([faked, Date.now], [7, now]);
});
