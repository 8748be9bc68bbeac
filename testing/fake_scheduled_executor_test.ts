import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import {
  createService,
  scheduleAtFixedRate,
  SettableFuture,
  SimpleTimeLimiter,
  sleep,
  submit,
} from "../mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import { runScript } from "../tests/_process.ts";
import {
  bad,
  boom,
  flush,
  hangingTask,
  never,
  throwBoom,
} from "../tests/_support.ts";
import { FakeScheduledExecutor, IllegalStateError } from "./mod.ts";

Deno.test("tick() runs what is due, the boundary included, each at its own time", () => {
  const scheduler = new FakeScheduledExecutor({ now: 100 });
  const log: string[] = [];
  const note = (name: string) => () => log.push(name + scheduler.now());
  scheduler.schedule(note("late"), 11);
  scheduler.schedule(note("b"), 10);
  scheduler.schedule(() => scheduler.schedule(note("c"), 5), 5);
  scheduler.execute(note("a"));
  assertEquals(log, []);
  scheduler.tick(10);
  assertEquals([log, scheduler.now(), scheduler.pendingCount], [
    ["a100", "b110", "c110"],
    110,
    1,
  ]);
});

Deno.test("tasks run by due time, then in order, whichever are cancelled", () => {
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.nat(20), fc.boolean()), { size: "medium" }),
      (tasks) => {
        const scheduler = new FakeScheduledExecutor();
        const ran: number[] = [];
        const timers = tasks.map(([due], i) =>
          scheduler.schedule(() => ran.push(i), due)
        );
        timers.forEach((timer, i) =>
          tasks[i]![1] && (timer.cancel(), timer.cancel())
        );
        scheduler.tick(20);
        const kept = [...tasks.keys()].filter((i) => !tasks[i]![1]);
        assertEquals(ran, kept.sort((a, b) => tasks[a]![0] - tasks[b]![0]));
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("pending() lists the tasks in order, with labels", () => {
  const scheduler = new FakeScheduledExecutor();
  scheduler.schedule(throwBoom, 30);
  scheduler.schedule(throwBoom, Infinity);
  sleep(20, { scheduler });
  new SimpleTimeLimiter({ scheduler }).callWithTimeout(never, 10, {
    label: "query",
  });
  assertEquals(scheduler.pending(), [{ due: 10, label: "query" }, {
    due: 20,
    label: "sleep(20 ms)",
  }, { due: 30, label: "throwBoom" }]);
});

Deno.test("a task that throws throws out of the call that ran it", async () => {
  const scheduler = new FakeScheduledExecutor();
  for (const delay of [1, 2, 3, 4]) scheduler.schedule(throwBoom, delay);
  assertThrows(() => scheduler.tick(9), Error, "boom");
  await assertRejects(() => scheduler.tickAsync(9), Error, "boom");
  await assertRejects(() => scheduler.run(never()), Error, "boom");
  assertEquals([scheduler.now(), scheduler.pendingCount], [3, 1]);
});

Deno.test("time never goes back when a task ticks", () => {
  const scheduler = new FakeScheduledExecutor();
  scheduler.execute(() => scheduler.tick(50));
  scheduler.tick(10);
  assertEquals(scheduler.now(), 50);
});

Deno.test("tickAsync() interleaves sleepers rightly, with 1,000 awaits between sleeps", async () => {
  const scheduler = new FakeScheduledExecutor();
  const log: string[] = [];
  async function sleeper(name: string, delays: number[]) {
    for (const delay of delays) {
      for (let i = 0; i < 1000; i++) await null;
      await sleep(delay, { scheduler });
      log.push(name + scheduler.now());
    }
  }
  sleeper("A", [100, 100, 200]);
  sleeper("B", [300]);
  await scheduler.tickAsync(500);
  assertEquals([log, scheduler.now()], [["A100", "A200", "B300", "A400"], 500]);
});

Deno.test("runAllAsync() runs everything, and names a task that never lets up", async () => {
  const scheduler = new FakeScheduledExecutor();
  sleep(5, { scheduler }).then(() => sleep(5, { scheduler }));
  await scheduler.runAllAsync();
  assertEquals(scheduler.now(), 10);
  scheduler.execute(function again() {
    scheduler.execute(again);
  });
  await assertRejects(
    () => scheduler.runAllAsync(),
    IllegalStateError,
    "200000 tasks in one call: the next is again",
  );
});

Deno.test("maxSteps counts the tasks of one call", async () => {
  const scheduler = new FakeScheduledExecutor({ maxSteps: 3 });
  using _ = scheduleAtFixedRate(function beat() {}, 1, { scheduler });
  scheduler.tick(3);
  scheduler.tick(3);
  assertThrows(() => scheduler.tick(4), IllegalStateError, "beat");
  await assertRejects(() => scheduler.run(never), IllegalStateError, "beat");
});

Deno.test("run() gives the work's outcome, and goes no further in time", async () => {
  const scheduler = new FakeScheduledExecutor();
  scheduler.schedule(throwBoom, { hours: 2 });
  assertEquals(
    await scheduler.run(() => sleep({ hours: 1 }, { scheduler }).then(() => 1)),
    1,
  );
  assertStrictEquals(
    await assertRejects(() => scheduler.run(Promise.reject(boom))),
    boom,
  );
  assertEquals([scheduler.now(), scheduler.pendingCount], [3_600_000, 1]);
});

Deno.test("run() waits for real work while nothing is scheduled", async () => {
  const scheduler = new FakeScheduledExecutor();
  await scheduler.run(async () => {
    await flush();
    await sleep(5, { scheduler });
    await flush();
  }, { stallTimeout: Infinity });
  assertEquals(scheduler.now(), 5);
});

Deno.test("run() says what stalled work is waiting for", async () => {
  const scheduler = new FakeScheduledExecutor();
  const stall = (work: Parameters<typeof scheduler.run>[0], text: string) =>
    assertRejects(
      () => scheduler.run(work, { stallTimeout: 5 }),
      IllegalStateError,
      text,
    );
  const { hang, signal } = hangingTask();
  await stall(hang, "waiting for hang");
  assert(signal().aborted);
  await stall(submit(hang), "waiting for hang");
  assertEquals(signal().aborted, false);
  await stall(async function scenario() {
    await sleep(1, { scheduler });
    await createService({ name: "db", start: never }).start();
  }, "waiting for scenario; db [STARTING] to be RUNNING");
});

Deno.test("run() works while the global timers are faked", async () => {
  using timers = replaceGlobalTimers();
  const scheduler = new FakeScheduledExecutor();
  await scheduler.run(sleep(5, { scheduler }));
  await assertRejects(
    () => scheduler.run(new SettableFuture(), { stallTimeout: 5 }),
    IllegalStateError,
  );
  assertEquals(timers.clock.pendingCount, 0);
});

Deno.test("run() works when the global timers were faked before it was loaded", async () => {
  const { code, stdout } = await runScript(
    new URL("../tests/fixtures/faked_first.ts", import.meta.url),
  );
  assertEquals([code, stdout], [0, "10 IllegalStateError\n"]);
});

Deno.test("a seed shuffles only tasks that are due together, repeatably", () => {
  function order(seed: number) {
    const scheduler = new FakeScheduledExecutor({ seed });
    let text = "";
    for (const name of "!abc") {
      scheduler.schedule(() => text += name, name === "!" ? 2 : 1);
    }
    scheduler.tick(2);
    return text;
  }
  const orders = Array.from({ length: 60 }, (_, seed) => order(seed));
  assertEquals(orders, orders.map((_, seed) => order(seed)));
  assertEquals([...new Set(orders)].sort(), [
    "abc!",
    "acb!",
    "bac!",
    "bca!",
    "cab!",
    "cba!",
  ]);
});

Deno.test("FakeScheduledExecutor refuses bad arguments", () => {
  const scheduler = new FakeScheduledExecutor();
  assertThrows(() => scheduler.tick(Infinity), RangeError, "duration");
  assertThrows(() => scheduler.tickAsync(-1), RangeError, "duration");
  assertThrows(() => scheduler.run(bad(1)), TypeError, "work: 1");
  assertThrows(() => scheduler.schedule(bad(1), 1), TypeError, "task");
  for (const option of ["now", "seed", "maxSteps"]) {
    assertThrows(
      () => new FakeScheduledExecutor({ [option]: NaN }),
      RangeError,
      option,
    );
    assertThrows(
      () => new FakeScheduledExecutor({ [option]: "1" }),
      TypeError,
      option,
    );
  }
});
