import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  AbstractFuture,
  getDone,
  immediateFuture,
  type ListenableFuture,
  SettableFuture,
  transform,
  transformAsync,
} from "../../mod.ts";
import { FakeScheduledExecutor } from "../../testing/mod.ts";
import { runScript } from "../../tests/_process.ts";
import { Manual } from "../../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  flush,
  throwBoom,
} from "../../tests/_support.ts";
import { backtrack, spin } from "../../tests/fixtures/heavy.ts";
import {
  callSyncWithTimeout,
  ExecutionError,
  IllegalStateError,
  TimeoutError,
} from "./mod.ts";

const assertTerminated = (fn: () => unknown, ms = 5) =>
  assertThrows(() => callSyncWithTimeout(fn, ms), TimeoutError);

Deno.test("callSyncWithTimeout() gives the value, or the error in ExecutionError", () => {
  for (const timeout of [{ seconds: 5 }, { days: 60 }, Infinity]) {
    assertStrictEquals(callSyncWithTimeout(() => boom, timeout), boom);
    assertStrictEquals(
      assertThrows(
        () => callSyncWithTimeout(throwBoom, timeout),
        ExecutionError,
      ).cause,
      boom,
    );
  }
  assertThrows(() => callSyncWithTimeout(spin, 0), RangeError, "timeout");
  assertThrows(() => callSyncWithTimeout(bad(1), 1), TypeError, "fn");
});

Deno.test("callSyncWithTimeout() terminates a loop and a regular expression, skipping finally", () => {
  assertEquals(
    assertTerminated(spin, 0.5).message,
    "Timed out after 0.5 ms: waiting for spin",
  );
  let cleaned = false;
  assertTerminated(() => {
    try {
      backtrack();
    } finally {
      cleaned = true;
    }
  });
  assertEquals(cleaned, false);
});

Deno.test("callSyncWithTimeout() points a promise to the right tool", async () => {
  using errors = captureErrors();
  assertThrows(
    () => callSyncWithTimeout(async () => await spin(), 1000),
    TypeError,
    "newIsolatedProxy",
  );
  assertThrows(
    () => callSyncWithTimeout(() => Promise.reject(boom), 1000),
    TypeError,
    "callWithTimeout",
  );
  await flush();
  assertEquals(errors.list, [boom]);
});

Deno.test("callSyncWithTimeout() refuses to nest, and keeps the outer limit", () => {
  for (const outer of [10_000, Infinity]) {
    callSyncWithTimeout(() => {
      assertThrows(
        () => callSyncWithTimeout(spin, 5),
        IllegalStateError,
        "Cannot limit spin",
      );
    }, outer);
  }
  const swallow = () => {
    try {
      callSyncWithTimeout(spin, 5);
    } catch {
      spin();
    }
  };
  assertEquals(assertTerminated(swallow, 20).timeout, 20);
  assertEquals(callSyncWithTimeout(() => 1, 10_000), 1);
});

Deno.test("callSyncWithTimeout() never terminates its caller when a function ends near the limit", async () => {
  const { code, stdout } = await runScript(
    new URL("../../tests/fixtures/near_limit.ts", import.meta.url),
    { args: ["150"] },
  );
  assertEquals([code, stdout], [0, "150 callers resumed\n"]);
});

Deno.test("futures keep working after many terminations inside their callbacks", () => {
  const forever = (): ListenableFuture<never> =>
    transformAsync(immediateFuture(0), forever);
  class Unprintable extends AbstractFuture<void> {
    override pendingToString = bad(spin);
  }
  for (let i = 0; i < 70; i++) {
    assertTerminated(
      () =>
        transform(
          immediateFuture(0),
          () => immediateFuture(0).addListener(spin),
        ),
      1,
    );
  }
  assertTerminated(forever);
  assertTerminated(() => `${new Unprintable()}`, 20);

  const head = new SettableFuture<number>();
  let tail: ListenableFuture<number> = head;
  for (let i = 0; i < 1000; i++) tail = transform(tail, (n) => n + 1);
  for (let i = 0; i < 3; i++) assert(`${tail}`.includes("anonymous"));
  head.set(0);
  assertEquals(getDone(tail), 1000);
});

Deno.test("a termination inside a listener leaves the other listeners of its caller to run", () => {
  const head = new SettableFuture<void>();
  const outputs = [1, 2].map(() =>
    transform(
      head,
      () => assertTerminated(() => immediateFuture(0).addListener(spin)).name,
    )
  );
  head.set();
  assertEquals(outputs.map(getDone), ["TimeoutError", "TimeoutError"]);
});

Deno.test("a service and a fake scheduler keep working after a termination inside them", () => {
  const service = new Manual();
  const log: string[] = [];
  service.addListener({ starting: spin, running: () => log.push("running") });
  service.doStop = spin;
  assertTerminated(() => service.startAsync(), 50);
  service.started();
  assertTerminated(() => service.stopAsync(), 50);
  const terminated = service.awaitTerminated();
  service.stopped();
  assertEquals([log, terminated.isDone()], [["running"], true]);

  const scheduler = new FakeScheduledExecutor();
  scheduler.schedule(spin, 1);
  scheduler.schedule(() => log.push("next"), 2);
  assertTerminated(() => scheduler.tick(5), 50);
  scheduler.tick(5);
  assertEquals(log, ["running", "next"]);
});
