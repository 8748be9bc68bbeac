// Many timers behave as each would alone, on the real clock. These tests assert the
// order in which timers fire, so that a slow machine cannot fail them.

import { AsyncLocalStorage } from "node:async_hooks";
import { fileURLToPath } from "node:url";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { SimpleTimeLimiter, sleep, systemScheduler } from "../mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import { LACKS } from "../tests/_lacks.ts";
import { RUNTIME } from "../tests/_process.ts";
import {
  block,
  boom,
  captureErrors,
  never,
  reasonOf,
  throwBoom,
  until,
} from "../tests/_support.ts";
import { callSyncWithTimeout } from "../timelimit/preemptive/mod.ts";

const { schedule } = systemScheduler();
const COUNT = 40;
const numbers = [...Array(COUNT).keys()];

/** Keeps many timers pending, as a busy server does, until it is disposed of. */
function beBusy(ms = 60_000): Disposable {
  const timers = numbers.map(() => schedule(throwBoom, ms));
  return { [Symbol.dispose]: () => timers.forEach((timer) => timer.cancel()) };
}

Deno.test("timers of one length are never early, and each has its own context and error", async () => {
  using _ = beBusy();
  using errors = captureErrors();
  const als = new AsyncLocalStorage<number>();
  const fired: number[] = [];
  const timers = numbers.map((n) => {
    block(0.2);
    const start = performance.now();
    return als.run(n, () =>
      schedule(() => {
        assert(performance.now() - start >= 20);
        fired.push(als.getStore()!);
        if (n === 5) throw boom;
      }, 20));
  });
  for (const n of [0, 1, 17, COUNT - 1]) timers[n]!.cancel();
  await until(() => fired.length === COUNT - 4);
  // A host timer that fires early is set again, which can put it behind the next.
  fired.sort((a, b) => a - b);
  assertEquals([fired, errors.list], [
    numbers.slice(2, -1).filter((n) => n !== 17),
    [boom],
  ]);
});

Deno.test("after a stall, each timer's promise callbacks run before the next, and a longer timer comes last", async () => {
  using _ = beBusy();
  const log: unknown[] = [];
  const timers = numbers.map((n) =>
    schedule(async () => {
      log.push(n);
      for (let hop = 0; hop < 9; hop++) await undefined;
      timers[n + 1]!.cancel();
    }, 5)
  );
  setTimeout(() => log.push("longer"), 25);
  block(40);
  await until(() => log.includes("longer"));
  assertEquals(log, [...numbers.filter((n) => n % 2 === 0), "longer"]);
});

Deno.test("global fakes get a new timer, although real ones of its length are pending", () => {
  using _ = beBusy(50_000);
  let firings = 0;
  using fakes = replaceGlobalTimers();
  schedule(() => firings++, 50_000);
  fakes.clock.tick(50_000);
  assertEquals(firings, 1);
});

Deno.test({
  name:
    "node:test's mock timers get a new timer, although real ones of its length are pending",
  ignore: LACKS.mockTimers,
  async fn() {
    const { mock } = await import("node:test");
    using _ = beBusy(50_000);
    let firings = 0;
    mock.timers.enable({ apis: ["setTimeout"] });
    try {
      schedule(() => firings++, 50_000);
      mock.timers.tick(50_000);
    } finally {
      mock.timers.reset();
    }
    assertEquals(firings, 1);
  },
});

Deno.test({
  name: "Deno's leak check finds a forgotten timer among many of its length",
  ignore: RUNTIME !== "deno",
  async fn() {
    const fixture = new URL(
      "../tests/fixtures/forgotten_timer.ts",
      import.meta.url,
    );
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["test", "--no-check", "--no-config", fileURLToPath(fixture)],
      env: { NO_COLOR: "1" },
    }).output();
    assertMatch(
      new TextDecoder().decode(stdout),
      /cancels its sleep \.+ ok[^]*forgets its sleep \.+ FAILED[^]*Leaks detected/,
    );
  },
});

/** Starts 100 calls at once, and gives how many time out. Each waits for 50 of its 150 ms. */
async function countTimeouts(
  wait: (ms: number) => PromiseLike<unknown>,
  work: () => void,
  afterStart?: () => void,
): Promise<number> {
  const limiter = new SimpleTimeLimiter();
  const calls = Array.from({ length: 100 }, () => {
    // The wait is set first, so it is due before the limit however slow the machine is.
    const waiting = wait(50);
    return limiter.callWithTimeout(async () => {
      work();
      await waiting;
      work();
    }, 150);
  });
  afterStart?.();
  const results = await Promise.allSettled(calls);
  return results.filter(({ status }) => status === "rejected").length;
}

const hostSleep = (ms: number) => new Promise((wake) => setTimeout(wake, ms));

for (const wait of [sleep, hostSleep]) {
  Deno.test(`in a busy burst, no limit fires before a shorter ${wait.name}`, async () => {
    assertEquals(await countTimeouts(wait, () => block(2)), 0);
  });

  Deno.test(`after a stall, no limit fires before a shorter ${wait.name}`, async () => {
    let started = 0;
    // The calls start over a span that is longer than their limit.
    const work = () => started++ < 100 && block(2);
    assertEquals(await countTimeouts(wait, work, () => block(200)), 0);
  });
}

Deno.test("10,000 sleeps that are due all end before a longer timer fires", async () => {
  let ended = 0;
  for (let i = 0; i < 10_000; i++) sleep(5).then(() => ended++);
  const longer = hostSleep(25);
  block(40);
  await longer;
  assertEquals(ended, 10_000);
});

Deno.test({
  name:
    "terminations that come while timers are set and cancelled lose none of the others",
  ignore: LACKS.cuttableTimers,
  // Termination inside Deno's own `setTimeout` can leave a timer on the sanitizers'
  // books although it was never set.
  sanitizeOps: false,
  sanitizeResources: false,
  async fn() {
    using _ = beBusy();
    let firings = 0;
    for (const _ of numbers) schedule(() => firings++, 150);
    for (let terminations = 0; terminations < 10; terminations++) {
      try {
        callSyncWithTimeout(() => {
          while (true) schedule(() => {}, 150).cancel();
        }, 2);
      } catch { /* It has been terminated. */ }
    }
    await until(() => firings === COUNT);
    // A timer that a termination kept from being cancelled must fire before the test ends.
    await new Promise<void>((resolve) => schedule(resolve, 160));
  },
});

Deno.test("timers that keep setting new ones let a longer timer fire", async () => {
  using _ = beBusy();
  let isOver = false;
  let rounds = 0;
  schedule(() => isOver = true, 20);
  await Promise.all(numbers.map(async () => {
    while (!isOver && rounds++ < 1e5) {
      await new Promise<void>((wake) => schedule(wake, 0));
    }
  }));
  assert(rounds < 1e5);
});

/** Has fakes come and go between two real timers of one length, and sets a third. */
async function ringAroundFakes(startFaking: () => () => void): Promise<void> {
  using _ = beBusy();
  let firings = 0;
  const first = schedule(throwBoom, 30);
  // The fakes are there when the first would have fired, and are gone before the second.
  const faking = new Promise<void>((resolve) => {
    let stopFaking: () => void;
    setTimeout(() => stopFaking = startFaking(), 20);
    setTimeout(() => resolve(stopFaking()), 35);
  });
  block(15);
  schedule(() => firings++, 30);
  first.cancel();
  await faking;
  schedule(() => firings++, 30);
  await until(() => firings === 2);
}

Deno.test("real timers still fire after the global ones were faked for a while", () =>
  ringAroundFakes(() => replaceGlobalTimers()[Symbol.dispose]));

Deno.test({
  name: "real timers still fire after node:test mocked them for a while",
  ignore: LACKS.mockTimers,
  async fn() {
    const { mock } = await import("node:test");
    await ringAroundFakes(() => {
      mock.timers.enable({ apis: ["setTimeout"] });
      return () => mock.timers.reset();
    });
  },
});

Deno.test("a timer that has fired is not cleared", () => {
  using timers = replaceGlobalTimers();
  let clears = 0;
  Object.assign(globalThis, { clearTimeout: () => clears++ });
  const limiter = new SimpleTimeLimiter();
  for (let i = 0; i < 2; i++) {
    const call = limiter.callWithTimeout(never, 5);
    timers.clock.tick(5);
    assertEquals(reasonOf(call).name, "TimeoutError");
    call.catch(() => {});
  }
  assertEquals(clears, 0);
});
