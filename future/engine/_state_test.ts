// Which failures are unhandled rejections.

import { assertEquals } from "@std/assert";
import { FakeScheduledExecutor } from "../../testing/mod.ts";
import { boom, flush, throwBoom, unhandledIn } from "../../tests/_support.ts";
import {
  allAsList,
  firstCompleted,
  getDone,
  immediateFailedFuture,
  immediateFuture,
  lazyTransform,
  type ListenableFuture,
  nonCancellationPropagating,
  SettableFuture,
  submit,
  transform,
  withTimeout,
} from "../mod.ts";

const ignore = () => {};

Deno.test("a failure that nothing observes is one unhandled rejection", async () => {
  const notObserving: ((future: ListenableFuture<unknown>) => unknown)[] = [
    ignore,
    (future) => future.isDone() + `${future}`,
    (future) => future.peek(),
    (future) => future.cancelOn(new AbortController().signal),
    (future) => future.addListener(ignore)(),
    (future) => transform(transform(future, ignore), ignore),
    (future) => future.then(ignore),
  ];
  for (const use of notObserving) {
    const future = new SettableFuture();
    use(future);
    assertEquals(
      await unhandledIn(() => future.setException(boom)),
      [boom],
      `${use}`,
    );
  }
});

Deno.test("a failure that is observed in the same turn is not unhandled", async () => {
  const observing: ((future: ListenableFuture<unknown>) => unknown)[] = [
    (future) => future.peek(),
    (future) => future.catch(ignore),
    (future) => future.addListener(ignore),
    (future) => future.get().catch(ignore),
    (future) => lazyTransform(future, ignore).catch(ignore),
    (future) => submit(() => getDone(future)).peek(),
    (future) => immediateFuture(future).peek(),
  ];
  for (const use of observing) {
    const reasons = await unhandledIn(async () => {
      const future = immediateFailedFuture(boom);
      for (let i = 0; i < 10; i++) await null;
      use(future);
    });
    assertEquals(reasons, [], `${use}`);
  }
});

Deno.test("a failure after its consumer has left is not unhandled", async () => {
  const scheduler = new FakeScheduledExecutor();
  const leaving: ((input: PromiseLike<unknown>) => unknown)[] = [
    (input) => transform(input, ignore).cancel(),
    (input) => submit(() => input).cancel(),
    (input) => withTimeout(input, 1, scheduler).catch(ignore),
    (input) => firstCompleted([immediateFuture(1), input]),
    (input) => nonCancellationPropagating(input).cancel(),
    (input) => allAsList([immediateFailedFuture(1), input]).peek(),
    (input) =>
      immediateFuture(input).get({ timeout: 1, scheduler }).catch(ignore),
  ];
  for (const leave of leaving) {
    const reasons = await unhandledIn(async () => {
      const gate = new SettableFuture();
      const future = new SettableFuture();
      leave(gate.then(throwBoom));
      leave(future);
      scheduler.tick(1);
      await flush();
      gate.set(1);
      future.setException(boom);
    });
    assertEquals(reasons, [], `${leave}`);
  }
});

Deno.test("two of three inputs to allAsList() fail, and catching the output is enough", async () => {
  const reasons = await unhandledIn(async () => {
    const inputs = [
      Promise.reject(1),
      Promise.resolve(2),
      flush().then(throwBoom),
    ];
    assertEquals(await allAsList(inputs).catch((error) => error), 1);
    await flush();
  });
  assertEquals(reasons, []);
});
