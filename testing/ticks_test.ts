// Moving the clock by hand, while something else moves it too.

import { assertEquals, assertRejects } from "@std/assert";
import { IllegalStateError, scheduleAtFixedRate, sleep } from "../mod.ts";
import { flush, throwBoom } from "../tests/_support.ts";
import { explore, FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

const HOUR = 3_600_000;

/** Adds `test` once for each of the ways in which the clock moves by itself. */
function drivenTest(
  name: string,
  test: (scheduler: FakeScheduledExecutor) => Promise<void>,
) {
  Deno.test(`${name}, in withVirtualTime()`, () => withVirtualTime(test));
  Deno.test(`${name}, in explore()`, () => explore(test, { runs: 3 }));
  Deno.test(`${name}, in run()`, () => {
    const scheduler = new FakeScheduledExecutor();
    return scheduler.run(() => test(scheduler));
  });
}

drivenTest(
  "a tick of an hour runs a job of each minute 60 times",
  async (scheduler) => {
    await sleep(0, { scheduler });
    let runs = 0;
    using _ = scheduleAtFixedRate(() => runs++, { minutes: 1 }, { scheduler });
    await scheduler.tickAsync({ hours: 1 });
    assertEquals([runs, scheduler.now()], [60, HOUR]);
  },
);

drivenTest("tickAsync(0) leaves a long sleep pending", async (scheduler) => {
  await sleep(0, { scheduler });
  using day = sleep({ days: 1 }, { scheduler });
  for (let i = 0; i < 100; i++) await scheduler.tickAsync(0);
  assertEquals([day.isDone(), scheduler.now()], [false, 0]);
});

drivenTest(
  "the clock moves on after a tick that is not awaited",
  async (scheduler) => {
    const end = scheduler.tickAsync(10).then(() => scheduler.now());
    await sleep(4, { scheduler });
    assertEquals(scheduler.now(), 4);
    await sleep(HOUR, { scheduler });
    assertEquals([await end, scheduler.now()], [10, HOUR + 4]);
  },
);

drivenTest(
  "ticks that overlap or nest each end at their own time",
  async (scheduler) => {
    using _ = scheduleAtFixedRate(() => {}, 7, { scheduler });
    const tick = (ms: number) =>
      scheduler.tickAsync(ms).then(() => scheduler.now());
    const nested = sleep(10, { scheduler }).then(() => tick(500));
    assertEquals(await Promise.all([tick(200), tick(100), nested]), [
      200,
      100,
      510,
    ]);
  },
);

drivenTest(
  "a nested run() or runAllAsync() goes no further than its own end",
  async (scheduler) => {
    await sleep(0, { scheduler });
    const day = sleep({ days: 1 }, { scheduler });
    await scheduler.run(sleep(5, { scheduler }));
    assertEquals([scheduler.now(), day.isDone()], [5, false]);
    day.cancel();
    sleep(5, { scheduler });
    const tick = scheduler.tickAsync(100);
    await scheduler.runAllAsync();
    assertEquals(scheduler.now(), 10);
    await tick;
  },
);

drivenTest(
  "a task's error comes out of the tick that ran it",
  async (scheduler) => {
    await sleep(0, { scheduler });
    scheduler.schedule(throwBoom, 5);
    await assertRejects(() => scheduler.tickAsync(10), Error, "boom");
    await sleep(1, { scheduler });
    assertEquals(scheduler.now(), 6);
  },
);

Deno.test("the tasks of a test's ticks do not count towards the test's maxSteps", async () => {
  await withVirtualTime(async (clock) => {
    using _ = scheduleAtFixedRate(function beat() {}, 1);
    for (let i = 0; i < 10; i++) await clock.tickAsync(3);
    await assertRejects(
      () => clock.tickAsync(4),
      IllegalStateError,
      "maxSteps",
    );
  }, { maxSteps: 3 });
});

Deno.test("a test that ticks for ever fails, with or without timers", async () => {
  async function poll(
    prepare: () => unknown,
    stallTimeout: number,
    text: string,
  ) {
    let isOver = false;
    const test = withVirtualTime(async (clock) => {
      prepare();
      while (!isOver) await clock.tickAsync(0);
    }, { stallTimeout });
    await assertRejects(() => test, IllegalStateError, text);
    isOver = true;
    await flush();
  }
  await poll(() => {}, 5, "nothing was scheduled");
  await poll(() => sleep(1), Infinity, "maxSteps");
});

Deno.test("a heartbeat of a second lasts through a tick of 48 hours", () =>
  withVirtualTime(async (clock) => {
    let beats = 0;
    using _ = scheduleAtFixedRate(() => beats++, 1000);
    await clock.tickAsync({ hours: 48 });
    assertEquals(beats, 48 * 3600);
  }));
