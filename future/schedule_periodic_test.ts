import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import {
  bad,
  boom,
  hangingTask,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import { scheduleAtFixedRate, scheduleWithFixedDelay, sleep } from "./mod.ts";

function startsOf(
  schedule: typeof scheduleAtFixedRate,
  runTime: number,
  initialDelay?: number,
) {
  const scheduler = new FakeScheduledExecutor();
  const starts: number[] = [];
  const future = schedule(
    () => {
      starts.push(scheduler.now());
      return sleep(runTime, { scheduler });
    },
    100,
    { scheduler, initialDelay },
  );
  scheduler.tick(450);
  future.cancel();
  assertEquals(scheduler.pendingCount, 0);
  return starts;
}

Deno.test("scheduleAtFixedRate() keeps its rhythm, and skips slots that a run covers", () => {
  assertEquals(startsOf(scheduleAtFixedRate, 30), [100, 200, 300, 400]);
  assertEquals(startsOf(scheduleAtFixedRate, 100), [100, 200, 300, 400]);
  assertEquals(startsOf(scheduleAtFixedRate, 150, 0), [0, 200, 400]);
  assertEquals(startsOf(scheduleAtFixedRate, 250, 10), [10, 310]);
});

Deno.test("scheduleWithFixedDelay() counts from the end of each run", () => {
  assertEquals(startsOf(scheduleWithFixedDelay, 30), [100, 230, 360]);
  assertEquals(startsOf(scheduleWithFixedDelay, 150, 0), [0, 250]);
});

/** A scheduler whose clock can jump while its timers stand still. */
function sleepyScheduler() {
  const timers = new FakeScheduledExecutor();
  const machine = { slept: 0 };
  const now = () => timers.now() + machine.slept;
  const scheduler = {
    now,
    execute: throwBoom,
    schedule: timers.schedule.bind(timers),
  };
  return { timers, machine, scheduler };
}

Deno.test("scheduleAtFixedRate() runs once after the machine has slept, then as usual", () => {
  const { timers, machine, scheduler } = sleepyScheduler();
  const starts: number[] = [];
  using _ = scheduleAtFixedRate(() => starts.push(scheduler.now()), 1000, {
    scheduler,
  });
  timers.tick(1000);
  machine.slept = 60_000;
  timers.tick(3000);
  assertEquals(starts, [1000, 62_000, 63_000, 64_000]);
});

Deno.test("scheduleAtFixedRate() skips a slot that a blocking run covered", async () => {
  const { timers, machine, scheduler } = sleepyScheduler();
  const starts: number[] = [];
  using _ = scheduleAtFixedRate(
    async () => {
      starts.push(scheduler.now());
      await null;
      machine.slept = 250;
    },
    100,
    { scheduler },
  );
  await timers.tickAsync(300);
  assertEquals(starts, [100, 400, 500]);
});

Deno.test("scheduleAtFixedRate() keeps its rate on fake timers that do not move the clock", () => {
  using timers = replaceGlobalTimers();
  const starts: number[] = [];
  using _ = scheduleAtFixedRate(() => {
    starts.push(timers.clock.now());
    return sleep(20_000);
  }, 60_000);
  timers.clock.tick(180_000);
  assertEquals(starts, [60_000, 120_000, 180_000]);
});

Deno.test("a periodic future fails with the first run that fails", () => {
  const scheduler = new FakeScheduledExecutor();
  const future = scheduleAtFixedRate(throwBoom, 10, { scheduler });
  assertEquals(
    `${future}`,
    "Future [pending: periodic throwBoom (between runs)]",
  );
  scheduler.tick(10);
  assertStrictEquals(reasonOf(future), boom);
  assertEquals(scheduler.pendingCount, 0);
});

Deno.test("a periodic future aborts the run in progress only on cancel(true)", () => {
  for (const interrupt of [true, false]) {
    const scheduler = new FakeScheduledExecutor();
    const { hang, signal } = hangingTask();
    const future = scheduleAtFixedRate(hang, 10, { scheduler });
    scheduler.tick(10);
    assertEquals(`${future}`, "Future [pending: periodic hang]");
    future.cancel(interrupt);
    assertEquals([signal().aborted, scheduler.pendingCount], [interrupt, 0]);
  }
});

Deno.test("a periodic future can be cancelled by its own run", () => {
  const scheduler = new FakeScheduledExecutor();
  const future: Disposable = scheduleWithFixedDelay(
    () => future[Symbol.dispose](),
    10,
    { scheduler },
  );
  scheduler.tick(10);
  assertEquals(scheduler.pendingCount, 0);
});

Deno.test("a periodic future aborts its run if the scheduler refuses the next", () => {
  const scheduler = new FakeScheduledExecutor();
  const { hang, signal } = hangingTask();
  const future = scheduleAtFixedRate(hang, 10, { scheduler });
  scheduler.schedule = throwBoom;
  scheduler.tick(10);
  assertStrictEquals(reasonOf(future), boom);
  assert(signal().aborted);
});

Deno.test("the periodic functions refuse bad arguments", () => {
  assertThrows(
    () => scheduleAtFixedRate(throwBoom, 0),
    RangeError,
    "period: 0",
  );
  assertThrows(() => scheduleWithFixedDelay(bad(1), 1), TypeError, "task");
  assertThrows(
    () => scheduleWithFixedDelay(throwBoom, 1, { initialDelay: NaN }),
    RangeError,
    "initialDelay",
  );
});
