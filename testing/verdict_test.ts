// What fails a test in virtual time, beside its own error.

import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import {
  AbstractScheduledService,
  IllegalStateError,
  retry,
  scheduleAtFixedRate,
  SimpleTimeLimiter,
  sleep,
  systemScheduler,
} from "../mod.ts";
import { boom, captureErrors, never, throwBoom } from "../tests/_support.ts";
import { withVirtualTime } from "./mod.ts";

const failureOf = (test: Parameters<typeof withVirtualTime>[0]) =>
  assertRejects(() => withVirtualTime(test));

/** Has `listener` called, with nobody to throw to. */
function inListener(listener: () => void) {
  const nap = sleep(1);
  nap.addListener(listener);
  return nap;
}

Deno.test("a test fails for a timer that it leaves pending, and is told how to mend that", async () => {
  const leaks: [() => unknown, string][] = [
    [() => sleep(5), "sleep(5 ms)"],
    [() => setTimeout(function save() {}, 5), "setTimeout(save, 5 ms)"],
    [() => setInterval(function poll() {}, 5), "setInterval(poll, 5 ms)"],
    [() => sleep(0).then(() => sleep(7)), "sleep(7 ms)"],
  ];
  for (const [leak, label] of leaks) {
    const error = await failureOf(() => void leak());
    assert(error instanceof IllegalStateError);
    assertStringIncludes(error.message, label);
    assertStringIncludes(error.message, "allowPending");
  }
});

Deno.test("with allowPending, the timers that are left are dropped", async () => {
  let runs = 0;
  await withVirtualTime(() => {
    sleep(1).then(() => runs++);
    setInterval(() => runs++, 1);
  }, { allowPending: true });
  await sleep(10);
  assertEquals(runs, 0);
});

Deno.test("what is due at once, unref'd or endless is no leak", async () => {
  let runs = 0;
  await withVirtualTime(() => {
    const scheduler = systemScheduler({ unref: true });
    scheduler.schedule(() => {}, 5);
    scheduleAtFixedRate(() => {}, 5, { scheduler });
    new SimpleTimeLimiter({ scheduler }).callWithTimeout(never, 5);
    sleep(Infinity);
    setTimeout(() => runs++);
    sleep(0).then(() => runs++);
  });
  assertEquals(runs, 2);
});

Deno.test("a test fails for an error in a timer's callback, under any handler", async () => {
  using _ = captureErrors();
  // deno-lint-ignore require-await
  for (const callback of [throwBoom, async () => throwBoom()]) {
    const error = await failureOf(async () => {
      setTimeout(callback, 1);
      await sleep(2).catch(() => {});
    });
    assertStrictEquals(error, boom);
  }
});

Deno.test("a timer's callback may return a promise that the test expects to reject", () =>
  withVirtualTime(() =>
    assertRejects(() =>
      new Promise((resolve) => {
        const failed = sleep(2).then(throwBoom);
        setTimeout(() => (resolve(failed), failed), 1);
      })
    )
  ).then(() => {}));

Deno.test("a test fails for a report from a listener, onRetry, an iteration or a hold", async () => {
  class Broken extends AbstractScheduledService {
    protected runOneIteration = throwBoom;
  }
  const tests: Parameters<typeof withVirtualTime>[0][] = [
    () => inListener(throwBoom),
    () =>
      retry(({ attempt }) => attempt > 1 || throwBoom(), {
        onRetry: throwBoom,
      }),
    (
      clock,
    ) => (new Broken({ fixedDelay: 6 }).startAsync(), clock.tickAsync(10)),
    (clock) => clock.hold(() => inListener(throwBoom)),
  ];
  for (const test of tests) assertStrictEquals(await failureOf(test), boom);
});

Deno.test("a handler gets the reports instead, whether it is set inside or outside", async () => {
  await withVirtualTime(async () => {
    using inside = captureErrors();
    await inListener(throwBoom);
    assertEquals(inside.list, [boom]);
  });
  using outside = captureErrors();
  await withVirtualTime(() => inListener(throwBoom));
  assertEquals(outside.list, [boom]);
});

Deno.test("a failed assertion fails the test under any handler, even as a cause", async () => {
  using errors = captureErrors();
  const failed = await failureOf(() => inListener(() => assertEquals(1, 2)));
  assertEquals([(failed as Error).name, errors.list], ["AssertionError", [
    failed,
  ]]);
  for (
    const error of [
      new Error("wrapped", { cause: failed }),
      new AggregateError([boom, failed]),
      Object.assign(new Error("Jest's"), { matcherResult: {} }),
    ]
  ) {
    const raise = () => {
      throw error;
    };
    assertStrictEquals(await failureOf(() => inListener(raise)), error);
  }
});

Deno.test("several errors come as an AggregateError, with the test's own first", async () => {
  const own = new RangeError("own");
  const error = await failureOf(async () => {
    await inListener(throwBoom);
    throw own;
  });
  assert(error instanceof AggregateError);
  assertEquals(error.errors, [own, boom]);
  assertStringIncludes(error.message, "RangeError: own, Error: boom");
});

Deno.test("tests at once get only their own errors and leaks", async () => {
  const outcomes = await Promise.allSettled([
    withVirtualTime(() => inListener(throwBoom)),
    withVirtualTime(() => sleep(1).then(() => sleep(1))),
    withVirtualTime(() => void sleep(1)),
  ]);
  assertEquals(
    outcomes.map((outcome) => "reason" in outcome && outcome.reason.name),
    ["Error", false, "IllegalStateError"],
  );
});
