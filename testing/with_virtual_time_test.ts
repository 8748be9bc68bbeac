import process from "node:process";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  createService,
  IllegalStateError,
  ServiceManager,
  SimpleTimeLimiter,
  sleep,
  systemScheduler,
  taskScope,
  TimeoutError,
} from "../mod.ts";
import { runScript, RUNTIME } from "../tests/_process.ts";
import { bad, captureErrors, never } from "../tests/_support.ts";
import { withVirtualTime } from "./mod.ts";

const HOUR = 3_600_000;

Deno.test("withVirtualTime() overrides the system scheduler, in objects made earlier too", async () => {
  const [limiter, unref] = [
    new SimpleTimeLimiter(),
    systemScheduler({ unref: true }),
  ];
  const db = createService({ start: () => sleep(HOUR) });
  const manager = new ServiceManager([db]);
  const end = await withVirtualTime(async (clock) => {
    await assertRejects(
      () => limiter.callWithTimeout(never, HOUR),
      TimeoutError,
    );
    await assertRejects(
      () =>
        taskScope(() => sleep(Infinity), { scheduler: unref, timeout: HOUR }),
      TimeoutError,
    );
    await sleep(HOUR, { scheduler: unref });
    await manager.startAsync().awaitHealthy();
    assertEquals([manager.startupTimes().get(db), systemScheduler().now()], [
      HOUR,
      clock.now(),
    ]);
    return clock.now();
  }, { now: 5 });
  assertEquals(end, 4 * HOUR + 5);
});

Deno.test("tests at the same time each have their own clock, and other code keeps real time", async () => {
  const real = sleep(1).then(() => sleep(HOUR).cancel());
  const test = (hours: number) =>
    withVirtualTime(async (clock) => {
      await sleep({ hours });
      await real;
      return clock.now() / HOUR;
    }, { stallTimeout: 20_000 });
  const tests = Promise.all([test(1), test(2)]);
  using outside = sleep(HOUR);
  assertEquals([await tests, await real, outside.isDone()], [
    [1, 2],
    true,
    false,
  ]);
});

Deno.test("a call stays on its test's clock when a stranger stops it", async () => {
  using errors = captureErrors();
  const controller = new AbortController();
  const test = withVirtualTime(
    (clock) =>
      taskScope(never, { signal: controller.signal, grace: HOUR }).catch(() =>
        clock.now()
      ),
    { stallTimeout: 20_000 },
  );
  controller.abort();
  assertEquals([await test, errors.list.length], [HOUR, 1]);
});

Deno.test("what outlives its test is back on real time", async () => {
  let resume: () => void;
  let leftOver: Promise<void>;
  await withVirtualTime(() =>
    void (leftOver = new Promise<void>((wake) => resume = wake).then(() =>
      sleep(1)
    ))
  );
  await withVirtualTime(async (clock) => {
    resume();
    await leftOver;
    assertEquals(clock.now(), 0);
  }, { stallTimeout: 20_000 });
});

Deno.test("with runs, it searches orders and names a seed that repeats the failure", async () => {
  async function race() {
    let text = "";
    await Promise.all(
      ["a", "b"].map((part) => sleep(5).then(() => text += part)),
    );
    assertEquals(text, "ab");
  }
  await withVirtualTime(race);
  const error = await assertRejects(
    () => withVirtualTime(race, { runs: 50 }),
    Error,
    "repeats it",
  );
  const again = await assertRejects(
    () => withVirtualTime(race, { seed: Reflect.get(error, "seed") }),
    Error,
  );
  assert(again.message === (error.cause as Error).message);
  assertEquals(await withVirtualTime(() => "value", { runs: 2 }), "value");
});

Deno.test("withVirtualTime() names a stall, and refuses bad arguments at the call", async () => {
  await assertRejects(
    () => withVirtualTime(never, { stallTimeout: 1 }),
    IllegalStateError,
    "waiting for never",
  );
  assertThrows(() => withVirtualTime(bad(1)), TypeError, "test: 1");
  for (const name of ["runs", "stallTimeout", "maxSteps"]) {
    assertThrows(
      () => withVirtualTime(never, { [name]: -1 }),
      RangeError,
      `${name}: -1`,
    );
  }
});

Deno.test("with no async context it still works, and refuses a second test at once", async () => {
  const { stdout } = await runScript(
    new URL("../tests/fixtures/no_context.ts", import.meta.url),
  );
  assertEquals(stdout, "3600000 IllegalStateError 3600000\n");
});

Deno.test("withVirtualTime() moves no time while nextTick callbacks are due", () =>
  withVirtualTime(async (clock) => {
    const limit = sleep(HOUR);
    for (let ms = 1; ms <= 100; ms++) {
      await sleep(1);
      for (let hop = 0; hop < 3; hop++) {
        await new Promise((wake) => process.nextTick(wake));
      }
      assertEquals(clock.now(), ms);
    }
    limit.cancel();
  }));

if (RUNTIME === "deno") {
  Deno.test("on Deno it needs no permission, and a write to KV takes no virtual time", async () => {
    const { stdout, stderr } = await runScript(
      new URL("../tests/fixtures/virtual_kv.ts", import.meta.url),
      { deno: ["--unstable-kv"] },
    );
    assertEquals([stdout, stderr], ["0\n", ""]);
  });
}
