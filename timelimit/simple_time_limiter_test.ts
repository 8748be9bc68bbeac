import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  getDone,
  immediateFailedFuture,
  SettableFuture,
  sleep,
} from "../future/mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  block,
  boom,
  captureErrors,
  countingController,
  flush,
  hangingTask,
  QueueExecutor,
  reasonOf,
  refusingExecutor,
  throwBoom,
  unhandledIn,
} from "../tests/_support.ts";
import {
  CancellationError,
  ExecutionError,
  SimpleTimeLimiter,
  TimeoutError,
} from "./mod.ts";

function setUp() {
  const scheduler = new FakeScheduledExecutor();
  return {
    scheduler,
    limiter: new SimpleTimeLimiter({ scheduler }),
    ...hangingTask(),
  };
}

Deno.test("callWithTimeout() gives the value, and never aborts a task that has ended", async () => {
  const { limiter, scheduler } = setUp();
  const signal = await limiter.callWithTimeout(
    (context) => Promise.resolve(context.signal),
    10,
  );
  assertEquals([signal.aborted, scheduler.pendingCount], [false, 0]);
  const call = limiter.callWithTimeout(() => sleep(5, { scheduler }), 10);
  scheduler.tick(20);
  assertEquals(call.peek().status, "fulfilled");
});

Deno.test("callWithTimeout() wraps each kind of failure in ExecutionError", async () => {
  const { limiter, scheduler } = setUp();
  const inner = new TimeoutError("the task's own");
  let signal!: AbortSignal;
  for (
    const fail of [
      () => Promise.reject(inner),
      () => immediateFailedFuture(inner),
      () => {
        throw inner;
      },
    ]
  ) {
    const call = limiter.callWithTimeout(
      (context) => (signal = context.signal, fail()),
      10,
    );
    assertStrictEquals(
      (await assertRejects(() => call, ExecutionError, "task's own")).cause,
      inner,
    );
    assertEquals([signal.aborted, scheduler.pendingCount], [false, 0]);
  }
});

Deno.test("callWithTimeout() times out a task that ignores its signal", () => {
  const { limiter, scheduler, hang, signal } = setUp();
  const call = limiter.callWithTimeout(hang, { seconds: 1 });
  scheduler.tick(999);
  assertEquals(`${call}`, "Future [pending: hang]");
  scheduler.tick(1);
  const error = reasonOf(call);
  assertInstanceOf(error, TimeoutError);
  assertEquals([error.timeout, error.message], [
    1000,
    "Timed out after 1000 ms: waiting for hang",
  ]);
  assertStrictEquals(signal().reason, error);
});

Deno.test("callWithTimeout() labels its timeout, and cancels the task's future", () => {
  const { limiter, scheduler } = setUp();
  const inner = sleep(50, { scheduler });
  const call = limiter.callWithTimeout(() => inner, 10, { label: "nap" });
  scheduler.tick(10);
  assertStringIncludes(reasonOf(call).message, "nap <- sleep(50 ms)");
  assertStrictEquals(reasonOf(inner).cause, reasonOf(call));
});

Deno.test("callWithTimeout() carries cancellation both ways", () => {
  const { limiter, scheduler, hang, signal } = setUp();
  limiter.callWithTimeout(hang, 10).cancel();
  assertInstanceOf(signal().reason, CancellationError);
  limiter.callWithTimeout(hang, 10).cancel(false);
  assertEquals(signal().aborted, false);
  const inner = new SettableFuture();
  const call = limiter.callWithTimeout(() => inner, 10);
  inner.cancel();
  assertEquals([call.isCancelled(), scheduler.pendingCount], [true, 0]);
});

Deno.test("callWithTimeout() fails with its signal's reason, and does not start under an aborted one", () => {
  const { limiter, scheduler, hang, contexts } = setUp();
  const { signal, abort } = countingController();
  const call = limiter.callWithTimeout(hang, 10, { signal });
  abort(boom);
  assertStrictEquals(reasonOf(call), boom);
  assertStrictEquals(
    reasonOf(limiter.callWithTimeout(hang, 10, { signal })),
    boom,
  );
  assertEquals([
    contexts.map(({ signal }) => signal.reason),
    scheduler.pendingCount,
  ], [[boom], 0]);
});

Deno.test("callWithTimeout() cancels a future that the task returns after an abort", () => {
  const { signal, abort } = countingController();
  const inner = new SettableFuture();
  const call = setUp().limiter.callWithTimeout(() => (abort(boom), inner), 10, {
    signal,
  });
  assertStrictEquals(reasonOf(call), boom);
  assert(inner.isCancelled());
});

Deno.test("10,000 calls in flight share one listener on their signal, and leave none", () => {
  const { limiter } = setUp();
  const { signal, count } = countingController();
  const gate = new SettableFuture<void>();
  for (let i = 0; i < 10_000; i++) {
    limiter.callWithTimeout(() => gate, 10, { signal });
  }
  assertEquals(count(), 1);
  gate.set();
  assertEquals(count(), 0);
});

Deno.test("onLateResult gets a value that comes after the caller left, once", async () => {
  using errors = captureErrors();
  const { limiter, scheduler } = setUp();
  const late: unknown[] = [];
  const options = { onLateResult: (value: unknown) => late.push(value) };
  const open = (name: string, ms: number) => () =>
    sleep(ms, { scheduler }).then(() => name);
  const reasons = await unhandledIn(async () => {
    limiter.callWithTimeout(open("in time", 5), 10, options);
    limiter.runWithTimeout(open("timed out", 11), 10, options).catch(() => {});
    limiter.callWithTimeout(open("cancelled", 12), 10, options).cancel();
    limiter.callWithTimeout(
      () => open("failed", 13)().then(throwBoom),
      10,
      options,
    ).cancel();
    limiter.callWithTimeout(open("reported", 14), 10, {
      onLateResult: throwBoom,
    }).cancel();
    await scheduler.tickAsync(20);
  });
  assertEquals([late, errors.list, reasons], [["timed out", "cancelled"], [
    boom,
  ], []]);
});

Deno.test("the limit counts from the call, and a late task never starts", () => {
  const { scheduler, hang, contexts } = setUp();
  const executor = new QueueExecutor();
  const limiter = new SimpleTimeLimiter({ scheduler, executor });
  const [late, timely] = [
    limiter.callWithTimeout(hang, 10),
    limiter.callWithTimeout(() => 1, 11),
  ];
  scheduler.tick(10);
  executor.drain();
  assertInstanceOf(reasonOf(late), TimeoutError);
  assertEquals([contexts, getDone(timely)], [[], 1]);
  const refusing = new SimpleTimeLimiter({ executor: refusingExecutor });
  assertStrictEquals(reasonOf(refusing.callWithTimeout(hang, 10)), boom);
});

Deno.test("the result of a task that blocks the thread stands", async () => {
  const limiter = new SimpleTimeLimiter();
  assertEquals(
    await limiter.callWithTimeout(() => (block(10), Promise.resolve(1)), 1),
    1,
  );
});

Deno.test("runWithTimeout() drops the value", () => {
  assertEquals(getDone(setUp().limiter.runWithTimeout(() => 1, 10)), undefined);
});

Deno.test("the uninterruptible calls give plain promises that only the limit ends", async () => {
  const { limiter, scheduler, hang, signal } = setUp();
  const aborted = bad({ signal: AbortSignal.abort() });
  assertEquals(
    await limiter.callUninterruptiblyWithTimeout(() => 1, 10, aborted),
    1,
  );
  assertEquals(
    await limiter.runUninterruptiblyWithTimeout(() => 1, 10, aborted),
    undefined,
  );
  await assertRejects(
    () => limiter.runUninterruptiblyWithTimeout(throwBoom, 10),
    ExecutionError,
  );
  const call = limiter.callUninterruptiblyWithTimeout(hang, 10);
  assertEquals("cancel" in call, false);
  await assertRejects(() => scheduler.run(call), TimeoutError);
  assert(signal().aborted);
});

Deno.test("SimpleTimeLimiter refuses bad arguments before any work starts", () => {
  const { limiter, hang, contexts } = setUp();
  assertThrows(
    () => limiter.callWithTimeout(hang, 0),
    RangeError,
    "timeout: 0",
  );
  assertThrows(
    () => limiter.runUninterruptiblyWithTimeout(hang, NaN),
    RangeError,
    "timeout: NaN",
  );
  assertThrows(
    () => limiter.callWithTimeout(bad(Promise.resolve()), 1),
    TypeError,
    "task",
  );
  for (const option of ["signal", "label", "onLateResult"]) {
    assertThrows(
      () => limiter.callWithTimeout(hang, 1, { [option]: 7 }),
      TypeError,
      `${option}: 7`,
    );
  }
  assertThrows(
    () => new SimpleTimeLimiter({ scheduler: bad(1) }),
    TypeError,
    "scheduler",
  );
  assertEquals(contexts, []);
});

Deno.test("a streaming response stays whole after the limit has passed", async () => {
  const { limiter, scheduler } = setUp();
  let finish!: () => void;
  const server = createServer((_, response) => {
    response.setHeader("connection", "close");
    response.write("first ");
    finish = () => response.end("last");
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const response = await limiter.callWithTimeout(
    ({ signal }) => fetch(url, { signal }),
    10,
  );
  scheduler.tick(1000);
  await flush();
  finish();
  assertEquals(await response.text(), "first last");
  await new Promise((resolve) => server.close(resolve));
});
