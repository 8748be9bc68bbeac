import { inspect } from "node:util";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  boom,
  captureErrors,
  countingController,
  flush,
  QueueExecutor,
  reasonOf,
  refusingExecutor,
  refusingScheduler,
  throwBoom,
} from "../tests/_support.ts";
import {
  AbstractFuture,
  CancellationError,
  ExecutionError,
  immediateCancelledFuture,
  immediateFailedFuture,
  immediateFuture,
  SettableFuture,
  TimeoutError,
  transform,
} from "./mod.ts";

class Probe extends AbstractFuture<number> {
  log: string[] = [];
  protected override interruptTask() {
    this.log.push("interrupt");
  }
  protected override afterDone() {
    this.log.push(`done ${this.wasInterrupted()}`);
  }
  protected override pendingToString() {
    return "a probe";
  }
}

Deno.test("AbstractFuture interrupts, cleans up, then calls listeners, once", () => {
  const probe = new Probe();
  probe.addListener(() => probe.log.push("listener"));
  assertEquals([probe.cancel(), probe.cancel()], [true, false]);
  assertEquals(probe.log, ["interrupt", "done true", "listener"]);

  const gentle = new Probe();
  gentle.cancel(false);
  assertEquals(gentle.log, ["done false"]);
});

Deno.test("AbstractFuture reports a hook's error and goes on", () => {
  using errors = captureErrors();
  const future = new (class extends AbstractFuture<void> {
    override interruptTask = throwBoom;
    override afterDone = throwBoom;
  })();
  const next = transform(future, () => 1);
  future.cancel();
  assertEquals([errors.list, next.isCancelled()], [[boom, boom], true]);
});

Deno.test("AbstractFuture prints its state, also in console.log", () => {
  assertEquals(`${new Probe()}`, "Future [pending: a probe]");
  assertEquals(inspect(new Probe()), "Future [pending: a probe]");
  assertEquals(`${immediateFuture("x")}`, 'Future [fulfilled: "x"]');
  assertEquals(`${immediateCancelledFuture()}`, "Future [cancelled]");
  const failed = immediateFailedFuture(boom);
  assertEquals(`${failed}`, "Future [rejected: Error: boom]");
  failed.peek();
});

Deno.test("AbstractFuture has no string-keyed state for a subclass to hit", () => {
  assertEquals(Object.getOwnPropertyNames(new SettableFuture()), []);
});

Deno.test("then(), catch() and finally() give native promises and call back later", async () => {
  const future = immediateFuture(1);
  const log: unknown[] = [];
  const promises = [
    future.then((value) => log.push(value)),
    future.finally(() => log.push("finally")),
    immediateFailedFuture(boom).catch((error) => log.push(error)),
  ];
  assertInstanceOf(future, Promise);
  assert(promises.every((promise) => promise.constructor === Promise));
  assertEquals(log, []);
  await Promise.all(promises);
  assertEquals(log, [1, "finally", boom]);
});

Deno.test("cancel() makes a pending await throw, so finally runs", async () => {
  const future = new SettableFuture();
  let cleaned = false;
  const waiter = (async () => {
    try {
      await future;
    } finally {
      cleaned = true;
    }
  })();
  await flush();
  future.cancel(true, "why");
  const error = await assertRejects(() => waiter, CancellationError, "why");
  assertEquals([cleaned, error.cause], [true, "why"]);
  assertStrictEquals(reasonOf(future), error);
});

Deno.test("cancel() refuses a reason in place of its flag", () => {
  assertThrows(
    () => new SettableFuture().cancel(bad(boom)),
    TypeError,
    "mayInterruptIfRunning",
  );
});

Deno.test("disposing of a future cancels it", () => {
  const probe = new Probe();
  {
    using _ = probe;
  }
  assertEquals(probe.log, ["interrupt", "done true"]);
});

Deno.test("cancelOn() cancels with the signal's reason, and lets go of the signal", () => {
  const controller = countingController();
  const finished = new SettableFuture<void>().cancelOn(controller.signal);
  finished.set();
  finished.cancelOn(controller.signal);
  assertEquals(controller.count(), 0);

  const futures = [1, 2].map(() =>
    new SettableFuture().cancelOn(controller.signal)
  );
  assertEquals(controller.count(), 1);
  controller.abort(boom);
  futures.push(new SettableFuture().cancelOn(controller.signal));
  assertEquals(futures.map((future) => reasonOf(future).cause), [
    boom,
    boom,
    boom,
  ]);
  assertEquals(controller.count(), 0);
  assertThrows(() => finished.cancelOn(bad(undefined)), TypeError, "signal");
});

Deno.test("peek() gives each of the four states", () => {
  assertEquals(new SettableFuture().peek(), { status: "pending" });
  assertEquals(immediateFuture(1).peek(), { status: "fulfilled", value: 1 });
  assertEquals(immediateFailedFuture(undefined).peek(), {
    status: "rejected",
    reason: undefined,
  });
  assertEquals(immediateCancelledFuture().peek().status, "cancelled");
  assertInstanceOf(reasonOf(immediateCancelledFuture()), CancellationError);
});

Deno.test("addListener() runs listeners in order, depth first", () => {
  const log: string[] = [];
  const head = new SettableFuture<void>();
  head.addListener(() => {
    log.push("a");
    head.addListener(() => log.push("late"));
  });
  transform(head, () => log.push("b")).addListener(() => log.push("b's"));
  head.addListener(() => log.push("c"));
  head.set();
  assertEquals(log, ["a", "late", "b", "b's", "c"]);
});

Deno.test("addListener() returns a remover that works from any place in the list", () => {
  for (let removed = 0; removed < 16; removed++) {
    const future = new SettableFuture<void>();
    const log: number[] = [];
    const isRemoved = (i: number) => removed >> i & 1;
    [0, 1, 2, 3].map((i) => future.addListener(() => log.push(i)))
      .forEach((remove, i) => isRemoved(i) && (remove(), remove()));
    future.addListener(() => log.push(4));
    future.set();
    assertEquals(log, [0, 1, 2, 3, 4].filter((i) => !isRemoved(i)));
  }
});

Deno.test("addListener()'s remover also stops a listener that waits in its executor", () => {
  using errors = captureErrors();
  const executor = new QueueExecutor();
  immediateFuture(1).addListener(throwBoom, executor)();
  executor.drain();
  assertEquals(errors.list, []);
});

Deno.test("addListener() reports what a listener or its executor throws", () => {
  using errors = captureErrors();
  const future = new SettableFuture<void>();
  future.addListener(throwBoom);
  future.addListener(() => {}, refusingExecutor);
  future.addListener(() => errors.list.push("last"));
  future.set();
  assertEquals(errors.list, [boom, boom, "last"]);
  assertThrows(() => future.addListener(bad(1)), TypeError, "listener: 1");
  assertThrows(
    () => future.addListener(() => {}, bad({})),
    TypeError,
    "executor",
  );
});

Deno.test("get() wraps a failure, but not a cancellation", async () => {
  assertEquals(await immediateFuture(1).get({ timeout: 0 }), 1);
  const error = await assertRejects(
    () => immediateFailedFuture(boom).get(),
    ExecutionError,
    "boom",
  );
  assertStrictEquals(error.cause, boom);
  await assertRejects(
    () => immediateCancelledFuture().get(),
    CancellationError,
  );
});

Deno.test("get() gives up at its timeout or signal, and leaves the future alone", async () => {
  const scheduler = new FakeScheduledExecutor();
  const controller = countingController();
  const { signal } = controller;
  const future = new Probe();
  const timed = future.get({ timeout: 5, scheduler, signal });
  scheduler.tick(5);
  assertEquals(
    (await assertRejects(() => timed, TimeoutError, "a probe")).timeout,
    5,
  );
  assertEquals(controller.count(), 0);

  const aborted = future.get({ timeout: 5, scheduler, signal });
  controller.abort(boom);
  assertStrictEquals(await assertRejects(() => aborted), boom);
  assertStrictEquals(
    await assertRejects(() => immediateFuture(1).get({ signal })),
    boom,
  );
  assertEquals([future.isDone(), scheduler.pendingCount], [false, 0]);
});

Deno.test("get() clears its timer on success, and fails with a scheduler that throws", async () => {
  const scheduler = new FakeScheduledExecutor();
  const future = new SettableFuture<number>();
  await assertRejects(
    () => future.get({ timeout: 5, scheduler: refusingScheduler }),
    Error,
    "boom",
  );
  const wait = future.get({ timeout: 5, scheduler });
  future.set(1);
  assertEquals([scheduler.pendingCount, await wait], [0, 1]);
});

Deno.test("get() throws at the call for bad options", () => {
  const future = immediateFuture(1);
  assertThrows(() => future.get(bad(100)), TypeError, "options: 100");
  assertThrows(() => future.get({ timeout: -1 }), RangeError, "timeout");
  assertThrows(() => future.get({ signal: bad({}) }), TypeError, "signal");
  assertThrows(
    () => future.get({ scheduler: bad({}) }),
    TypeError,
    "scheduler",
  );
});
