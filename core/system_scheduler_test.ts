import { setImmediate } from "node:timers";
import { assert, assertEquals, assertThrows } from "@std/assert";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import {
  bad,
  block,
  boom,
  captureErrors,
  throwBoom,
} from "../tests/_support.ts";
import { systemScheduler } from "./system_scheduler.ts";

const scheduler = systemScheduler();

Deno.test("systemScheduler() runs a task in real time", async () => {
  const start = scheduler.now();
  await new Promise<void>((resolve) => scheduler.schedule(resolve, 20));
  assert(scheduler.now() - start >= 18);
  await new Promise<void>((resolve) => scheduler.execute(resolve));
});

Deno.test("systemScheduler() waits out a 30-day delay", () => {
  using timers = replaceGlobalTimers();
  let runs = 0;
  scheduler.schedule(() => runs++, { days: 30 });
  const cancelled = scheduler.schedule(() => runs++, { days: 30 });
  timers.clock.tick({ days: 29 });
  cancelled.cancel();
  assertEquals([runs, timers.clock.pendingCount], [0, 1]);
  timers.clock.tick({ days: 1 });
  assertEquals([runs, timers.clock.pendingCount], [1, 0]);
});

Deno.test("systemScheduler() sets no timer for Infinity, and never rounds down", () => {
  using timers = replaceGlobalTimers();
  scheduler.schedule(throwBoom, Infinity).cancel();
  scheduler.schedule(throwBoom, Infinity);
  scheduler.schedule(throwBoom, 1.2);
  assertEquals(timers.clock.pending().map(({ due }) => due), [2]);
});

Deno.test("systemScheduler() clears a timer with the clock that set it", () => {
  const timers = replaceGlobalTimers();
  const timer = scheduler.schedule(throwBoom, 5);
  timers[Symbol.dispose]();
  timer.cancel();
  assertEquals(timers.clock.pendingCount, 0);
});

Deno.test("systemScheduler() reports a task's error", () => {
  using errors = captureErrors();
  using timers = replaceGlobalTimers();
  systemScheduler({ unref: true }).execute(throwBoom);
  timers.clock.tick();
  assertEquals(errors.list, [boom]);
});

Deno.test("systemScheduler() refuses bad arguments", () => {
  assertThrows(() => scheduler.schedule(bad("x"), 1), TypeError, "task");
  assertThrows(() => scheduler.schedule(throwBoom, -1), RangeError, "delay");
  assertThrows(() => systemScheduler({ unref: bad(1) }), TypeError, "unref");
});

Deno.test("systemScheduler() never runs a task early on real timers", async () => {
  // A loop that never sleeps looks at its timers the moment a millisecond turns.
  let busy = true;
  const churn = () => busy && setImmediate(churn);
  churn();
  const early: number[] = [];
  for (let i = 0; i < 100; i++) {
    const start = performance.now();
    await new Promise<void>((resolve) => scheduler.schedule(resolve, 2));
    const elapsed = performance.now() - start;
    if (elapsed < 2) early.push(elapsed);
    block(i % 10 / 10);
  }
  busy = false;
  await new Promise((resolve) => setImmediate(resolve));
  assertEquals(early, []);
});

Deno.test("systemScheduler() is exact on fake timers that do not move the clock", () => {
  using timers = replaceGlobalTimers();
  let runs = 0;
  scheduler.schedule(() => runs++, 1);
  timers.clock.tick(1);
  assertEquals([runs, timers.clock.pendingCount], [1, 0]);
});
