// Which globals follow the clock inside `withVirtualTime`, and for whom.

import process from "node:process";
import timers from "node:timers";
import promises, { setTimeout as namedWait } from "node:timers/promises";
import { promisify } from "node:util";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  ConcurrencyLimiter,
  RateLimiter,
  SettableFuture,
  sleep,
} from "../mod.ts";
import { bad, never, until } from "../tests/_support.ts";
import { withVirtualTime } from "./mod.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DATE = Date.UTC(2001, 1, 3, 4, 5, 6);
const IS_NODE = !process.versions.deno && !process.versions.bun;

// deno-lint-ignore no-explicit-any
const host = globalThis as any;
const wait = (ms: number) => new Promise((wake) => setTimeout(wake, ms));

function unref(handle: number | { unref(): unknown }) {
  if (typeof handle === "number") host.Deno.unrefTimer(handle);
  else handle.unref();
}

const snapshot = () => [
  setTimeout,
  setInterval,
  clearTimeout,
  clearInterval,
  Date,
  Date.now,
  Date.prototype.constructor,
  performance.now,
  AbortSignal.timeout,
  process.hrtime,
  process.hrtime.bigint,
  timers.setTimeout,
  promises.setTimeout,
  namedWait,
  host.Temporal?.Now.instant,
];

const ORIGINALS = snapshot();

function assertSame(actual: unknown[], expected: unknown[]) {
  actual.forEach((value, i) => assertStrictEquals(value, expected[i]));
}

Deno.test("a test of a token's lifetime fails on code that has seconds for milliseconds", async () => {
  const reusesToken = (lifetime: number) =>
    withVirtualTime(async () => {
      let [expiry, logins] = [0, 0];
      function getToken() {
        if (Date.now() < expiry) return;
        logins++;
        expiry = Date.now() + lifetime;
      }
      getToken();
      await sleep(59 * MINUTE);
      getToken();
      assert(logins === 1, "It logged in again");
    });
  await reusesToken(HOUR);
  assertStringIncludes(
    `${await assertRejects(() => reusesToken(3600))}`,
    "logged in again",
  );
});

Deno.test("Date starts at the date option, and is otherwise the usual Date", async () => {
  const outside = new Date();
  for (const date of [DATE, new Date(DATE)]) {
    await withVirtualTime(async (clock) => {
      await sleep(1000.5);
      class Stamp extends Date {}
      assertEquals(
        [
          Date.now(),
          +new Date(),
          +new Stamp(),
          Date(),
          +new Date(7),
          clock.now(),
        ],
        [
          DATE + 1000,
          DATE + 1000,
          DATE + 1000,
          `${new Date(DATE + 1000)}`,
          7,
          1005.5,
        ],
      );
      assert(outside instanceof Date && new Stamp() instanceof Stamp);
      assertStrictEquals(outside.constructor, Date);
    }, { date, now: 5 });
  }
  const before = Date.now();
  const start = await withVirtualTime(() => Date.now());
  assert(before <= start && start <= Date.now());
});

Deno.test("performance.now() and process.hrtime() go on from their real values", async () => {
  const [real, realNanos] = [performance.now(), process.hrtime.bigint()];
  await withVirtualTime(async () => {
    const [start, nanos, pair] = [
      performance.now(),
      process.hrtime.bigint(),
      process.hrtime(),
    ];
    assert(start >= real && start < real + MINUTE);
    assert(nanos >= realNanos && nanos < realNanos + 60_000_000_000n);
    await sleep(HOUR + 0.5);
    assertEquals(
      [performance.now() - start, process.hrtime.bigint() - nanos, [
        ...process.hrtime(pair),
      ]],
      [HOUR + 0.5, 3_600_000_500_000n, [3600, 500_000]],
    );
  }, { now: 1e9 });
});

if (host.Temporal) {
  Deno.test("Temporal.Now follows the clock", () =>
    withVirtualTime(async () => {
      await sleep(HOUR);
      const { Now } = host.Temporal;
      const readers = [
        "zonedDateTime",
        "plainDateTime",
        "plainDate",
        "plainTime",
      ];
      assertEquals(readers.map((name) => `${Now[`${name}ISO`]("UTC")}`), [
        "2001-02-03T05:05:06+00:00[UTC]",
        "2001-02-03T05:05:06",
        "2001-02-03",
        "05:05:06",
      ]);
      assertEquals(Now.instant().epochMilliseconds, DATE + HOUR);
      assertEquals(Now.zonedDateTimeISO().timeZoneId, Now.timeZoneId());
    }, { date: DATE }));
}

Deno.test("timeouts and intervals follow the clock, get their arguments, and can be cleared", async () => {
  for (const home of [host, timers]) {
    await withVirtualTime(async (clock) => {
      const log: string[] = [];
      const note = (name: string) => log.push(`${name}@${clock.now()}`);
      const interval = home.setInterval(note, 40, "beat");
      home.setTimeout(note, "50.9", "once");
      home.setTimeout(note, undefined, "now");
      home.setTimeout(note, 2 ** 31, "overflow");
      home.clearTimeout(home.setTimeout(note, 5, "by handle"));
      home.clearTimeout(Number(home.setTimeout(note, 5, "by number")));
      await sleep(100);
      home.clearInterval(interval);
      assertEquals(log, [
        "now@0",
        "overflow@1",
        "beat@40",
        "once@50",
        "beat@80",
      ]);
    });
  }
});

Deno.test("a timer's handle is of the runtime's own kind", async () => {
  const real = setTimeout(() => {});
  clearTimeout(real);
  await withVirtualTime(async (clock) => {
    const handle = setTimeout(() => {});
    assertEquals(typeof handle, typeof real);
    const times: number[] = [];
    const timer = timers.setTimeout(() => times.push(clock.now()), 100);
    assertEquals([timer.unref().hasRef(), timer.ref().hasRef()], [false, true]);
    await sleep(60);
    timer.refresh();
    await sleep(140);
    timer.refresh();
    await sleep(200);
    timers.clearTimeout(timer);
    timer.refresh();
    assertEquals(times, [160, 300]);
  });
});

Deno.test("a real timer can be cleared inside a test", async () => {
  let hasFired = false;
  const real = setTimeout(() => hasFired = true, 1);
  await withVirtualTime(() => clearTimeout(real));
  await wait(5);
  assertEquals(hasFired, false);
});

Deno.test("a loop of timers with no delay lets time pass", () =>
  withVirtualTime(async (clock) => {
    await wait(0);
    assertEquals(clock.now(), 0);
    const nap = sleep(MINUTE / 10);
    while (!nap.isDone()) await wait(0);
    assertEquals(clock.now(), MINUTE / 10);
  }));

Deno.test("the promises of node:timers follow the clock, and reject when their signals abort", () =>
  withVirtualTime(async (clock) => {
    assertEquals(await promises.setTimeout(HOUR, "value"), "value");
    await promisify(setTimeout)(bad(HOUR));
    await promises.scheduler.wait(HOUR);
    // Only Node lets a name that has been imported be replaced.
    await (IS_NODE ? namedWait : promises.setTimeout)(HOUR);
    assertEquals(clock.now(), 4 * HOUR);
    const signal = AbortSignal.timeout(35);
    const beats: number[] = [];
    const error = await assertRejects(async () => {
      for await (const _ of promises.setInterval(10, 0, { signal })) {
        if (beats.push(clock.now() - 4 * HOUR) === 1) await sleep(15);
      }
    }, Error);
    assertEquals([beats, error.name, error.cause], [
      [10, 25, 30],
      "AbortError",
      signal.reason,
    ]);
    await assertRejects(
      () => promises.setTimeout(1, 0, { signal }),
      Error,
      "aborted",
    );
    for await (const _ of promises.setInterval(10)) break;
  }));

Deno.test("AbortSignal.timeout() makes the clock jump, and is no leak", () =>
  withVirtualTime(async (clock) => {
    const signal = AbortSignal.timeout(HOUR);
    await new Promise((wake) => signal.addEventListener("abort", wake));
    assertEquals([clock.now(), signal.reason.name], [HOUR, "TimeoutError"]);
    AbortSignal.timeout(HOUR);
  }, { stallTimeout: 1 }));

Deno.test("an unref'd timer fires as the clock passes it, and moves it only in a stall", async () => {
  const real = wait(30);
  await withVirtualTime(async (clock) => {
    let beats = 0;
    const interval = setInterval(() => beats++, 10);
    unref(interval);
    await real;
    await clock.runAllAsync();
    assertEquals([beats, clock.now(), clock.pending()], [0, 0, []]);
    await sleep(35);
    assertEquals(beats, 3);
    clearInterval(interval);
  }, { stallTimeout: 20_000 });
  await withVirtualTime(async (clock) => {
    for (let i = 0; i < 3; i++) {
      await promises.setTimeout(HOUR, 0, { ref: false });
    }
    assertEquals(clock.now(), 3 * HOUR);
  }, { stallTimeout: 5 });
});

Deno.test("an unref'd timer goes on in real time after its test, until it is cleared", async () => {
  let [hasFired, beats] = [false, 0];
  const interval = await withVirtualTime(async () => {
    unref(setTimeout(() => hasFired = true, HOUR + 5));
    await sleep(HOUR);
    const interval = setInterval(() => beats++, 1);
    unref(interval);
    return interval;
  });
  await until(() => hasFired && beats > 1);
  // Bun's own function, and Deno 2.2's, cannot be told of a timer that is not theirs.
  const isForeign = !!process.versions.bun || typeof interval === "number";
  if (isForeign) await withVirtualTime(() => clearInterval(interval));
  else clearInterval(interval);
  const count = beats;
  await wait(10);
  assertEquals(beats, count);
});

Deno.test("tests at once have their own dates, and code outside them has the real one", async () => {
  const gate = new SettableFuture<void>();
  const test = (date: number, ms: number) =>
    withVirtualTime(async () => {
      await wait(ms);
      await gate;
      return Date.now();
    }, { date, stallTimeout: 20_000 });
  const start = Date.now();
  const tests = Promise.all([test(0, HOUR), test(DATE, MINUTE)]);
  await wait(20);
  const elapsed = Date.now() - start;
  gate.set();
  assertEquals(await tests, [HOUR, DATE + MINUTE]);
  assert(elapsed >= 10 && elapsed < MINUTE, `${elapsed}`);
});

Deno.test("a limiter that is in use outside keeps its state while a test runs", async () => {
  const [rate, limiter] = [new RateLimiter(1, HOUR), new ConcurrencyLimiter(1)];
  const gate = new SettableFuture<void>();
  await rate.acquire();
  const run = limiter.run(() => gate);
  const test = withVirtualTime(() => gate, { stallTimeout: 20_000 });
  const during = [rate.tryAcquire(), limiter.runningCount];
  gate.set();
  await Promise.all([test, run]);
  assertEquals([during, rate.tryAcquire()], [[false, 1], false]);
});

Deno.test("each global is the same afterwards, unless someone has replaced it meanwhile", async () => {
  await Promise.allSettled([
    withVirtualTime(() => sleep(1)),
    withVirtualTime(() => Promise.reject(new Error("failed"))),
  ]);
  assertSame(snapshot(), ORIGINALS);
  const real = Object.getOwnPropertyDescriptor(Date, "now")!;
  const other = () => 7;
  try {
    await withVirtualTime(() => void (Date.now = other));
    assertStrictEquals(Date.now, other);
  } finally {
    Object.defineProperty(Date, "now", real);
  }
});

Deno.test("with globals: false, timers and dates are left alone", async () => {
  const before = snapshot();
  const keepsRealDate = async () => {
    const start = Date.now();
    await sleep(HOUR);
    assert(Date.now() - start < MINUTE);
  };
  await withVirtualTime(() => assertSame(snapshot(), before), {
    globals: false,
  });
  await Promise.all([
    withVirtualTime(keepsRealDate, { globals: false }),
    withVirtualTime(() => sleep(1).then(() => sleep(1))),
  ]);
});

Deno.test("withVirtualTime() refuses bad options for its globals and its verdict", () => {
  const cases: [object, ErrorConstructor, string][] = [
    [{ date: 0, globals: false }, TypeError, "globals: false"],
    [{ date: "2001" }, TypeError, 'date: "2001"'],
    [{ date: new Date(NaN) }, RangeError, "a valid date"],
    [{ date: Infinity }, RangeError, "a valid date"],
    [{ globals: 0 }, TypeError, "globals: 0"],
    [{ allowPending: "yes" }, TypeError, "allowPending"],
    [{ ioTimeout: -1 }, RangeError, "ioTimeout: -1"],
  ];
  for (const [options, type, text] of cases) {
    assertThrows(() => withVirtualTime(never, options), type, text);
  }
});
