import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  abortable,
  deadline,
  debounce,
  delay,
  pooledMap,
  retry,
} from "@std/async";
import {
  catching,
  immediateFuture,
  SettableFuture,
  SimpleTimeLimiter,
  sleep,
  submit,
  TimeoutError,
} from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";

const limiter = new SimpleTimeLimiter();

Deno.test("deadline() takes a future", async () => {
  assertEquals(await deadline(immediateFuture(1), 1000), 1);
  using slow = sleep({ hours: 1 });
  await assertRejects(() => deadline(slow, 5), DOMException);
});

Deno.test("abortable() takes a future", async () => {
  const controller = new AbortController();
  const wait = abortable(new SettableFuture(), controller.signal);
  controller.abort(new RangeError("stop"));
  await assertRejects(() => wait, RangeError, "stop");
});

Deno.test("delay() takes a task's context as its options, and stops with it", async () => {
  let waiting!: Promise<void>;
  const call = limiter.callWithTimeout(
    (context) => waiting = delay(3_600_000, context),
    5,
  );
  await assertRejects(() => call, TimeoutError);
  await assertRejects(() => waiting, TimeoutError);
});

Deno.test("retry() tries a timed call again", async () => {
  let attempts = 0;
  const flaky = () => ++attempts < 3 ? new SettableFuture<number>() : attempts;
  assertEquals(
    await retry(() => limiter.callWithTimeout(flaky, 5), {
      minTimeout: 1,
      maxTimeout: 2,
    }),
    3,
  );
});

Deno.test("pooledMap() takes a function that returns futures", async () => {
  let [running, most] = [0, 0];
  const double = (n: number) =>
    submit(async () => {
      most = Math.max(most, ++running);
      await sleep(1);
      running--;
      return 2 * n;
    });
  assertEquals(await Array.fromAsync(pooledMap(2, [1, 2, 3, 4], double)), [
    2,
    4,
    6,
    8,
  ]);
  assert(most <= 2);
});

Deno.test("catching() takes the timeouts of deadline() and AbortSignal as DOMException", async () => {
  const calls = [
    () => deadline(new SettableFuture(), 1),
    () => delay(3_600_000, { signal: AbortSignal.timeout(1) }),
  ];
  for (const call of calls) {
    const missed = catching(call(), TimeoutError, () => "caught");
    const name = catching(missed, DOMException, (error) => error.name);
    assertEquals(await name, "TimeoutError");
  }
});

Deno.test("delay() follows virtual time, and its signal clears its timer", () =>
  withVirtualTime(async (clock) => {
    await limiter.callWithTimeout((task) => delay(50, task), 30_000);
    assertEquals(clock.now(), 50);
    const slow = limiter.callWithTimeout((task) => delay(60_000, task), 30_000);
    await assertRejects(() => slow, TimeoutError);
    assertEquals([clock.now(), clock.pending()], [30_050, []]);
  }));

Deno.test("a delay() that is not persistent is no leak in virtual time", () =>
  withVirtualTime(async (clock) => {
    const controller = new AbortController();
    const { signal } = controller;
    const waiting = delay(60_000, { persistent: false, signal });
    assertEquals(clock.pending(), []);
    controller.abort();
    await assertRejects(() => waiting, DOMException);
  }));

Deno.test("deadline() follows virtual time", () =>
  withVirtualTime(async (clock) => {
    await deadline(sleep(59_999), 60_000);
    await assertRejects(
      () => deadline(new SettableFuture(), 60_000),
      DOMException,
    );
    assertEquals(clock.now(), 119_999);
  }));

Deno.test("debounce() follows virtual time", () =>
  withVirtualTime(async (clock) => {
    const times: number[] = [];
    const save = debounce(() => void times.push(clock.now()), 50);
    save();
    await sleep(30);
    save();
    await sleep(1000);
    assertEquals(times, [80]);
  }));

Deno.test("retry() backs off in virtual time", () =>
  withVirtualTime(async (clock) => {
    let attempts = 0;
    await retry(() => assert(++attempts === 4), { jitter: 0 });
    assertEquals(clock.now(), 7000);
  }));
