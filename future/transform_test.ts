import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  bad,
  boom,
  hangingTask,
  QueueExecutor,
  reasonOf,
  refusingExecutor,
  throwBoom,
} from "../tests/_support.ts";
import {
  getDone,
  immediateFailedFuture,
  immediateFuture,
  type ListenableFuture,
  SettableFuture,
  transform,
  transformAsync,
} from "./mod.ts";

Deno.test("transform() maps a value, follows a thenable and passes failures on", async () => {
  assertEquals(getDone(transform(immediateFuture(1), (...args) => args)), [1]);
  assertEquals(
    await transform(Promise.resolve(1), (n) => Promise.resolve(n + 1)),
    2,
  );
  assertStrictEquals(reasonOf(transform(immediateFuture(1), throwBoom)), boom);
  assertStrictEquals(
    reasonOf(transform(immediateFailedFuture(boom), () => 1)),
    boom,
  );
});

Deno.test("transform() carries cancellation both ways, with its reason", () => {
  const head = new SettableFuture();
  const [left, right] = [1, 2].map(() => transform(head, throwBoom));
  left!.cancel(true, "why");
  assert(head.isCancelled() && right!.isCancelled());
  assertEquals([reasonOf(head).cause, reasonOf(right!).cause], ["why", "why"]);
});

Deno.test("transform() uses its executor, and fails if that throws", () => {
  const executor = new QueueExecutor();
  let calls = 0;
  const [kept, dropped] = [1, 2].map(() =>
    transform(immediateFuture(1), () => ++calls, executor)
  );
  dropped!.cancel();
  assertEquals(calls, 0);
  executor.drain();
  assertEquals([getDone(kept!), calls], [1, 1]);
  assertStrictEquals(
    reasonOf(transform(kept!, () => 1, refusingExecutor)),
    boom,
  );
});

Deno.test("transform() refuses bad arguments", () => {
  assertThrows(() => transform(bad(1), () => 1), TypeError, "input: 1");
  assertThrows(
    () => transform(immediateFuture(1), bad("f")),
    TypeError,
    'fn: "f"',
  );
  assertThrows(
    () => transform(immediateFuture(1), () => 1, bad(null)),
    TypeError,
    "executor",
  );
});

Deno.test("transformAsync() fails with TypeError unless it gets a thenable", () => {
  const error = reasonOf(transformAsync(immediateFuture(1), function load() {
    return bad(5);
  }));
  assertInstanceOf(error, TypeError);
  assertStringIncludes(error.message, "load: 5");
});

Deno.test("transformAsync() aborts its function's signal only on cancel(true)", () => {
  const { hang, signal } = hangingTask();
  transformAsync(immediateFuture(1), hang).cancel(false);
  assertEquals(signal().aborted, false);
  transformAsync(immediateFuture(1), hang).cancel(true, boom);
  assertStrictEquals(signal().reason, boom);
});

Deno.test("transformAsync() cancels a future returned after it was cancelled", () => {
  const head = new SettableFuture<void>();
  const inner = new SettableFuture();
  const output: Promise<unknown> & Disposable = transformAsync(head, () => {
    output[Symbol.dispose]();
    return inner;
  });
  head.set();
  assert(inner.isCancelled());
});

Deno.test("transform() carries a reason along a whole chain, even once its error is made", () => {
  const head = new SettableFuture();
  const middle = transform(head, throwBoom);
  transform(transform(middle, throwBoom), throwBoom).cancel(true, "why");
  assertEquals([reasonOf(middle).cause, reasonOf(head).cause], ["why", "why"]);
  assertEquals(reasonOf(transform(head, throwBoom)).cause, "why");
});

Deno.test("a step that its own function cancels stays cancelled, at any depth of nesting", () => {
  const outputs: ListenableFuture<unknown>[] = [];
  function descend(depth: number) {
    const head = new SettableFuture<void>();
    const step: ListenableFuture<unknown> = transform(
      head,
      () => step.cancel(),
    );
    outputs.push(step, transform(step, () => 1));
    head.set();
    if (depth < 300) head.addListener(() => descend(depth + 1));
  }
  descend(0);
  assertEquals(
    new Set(outputs.map((output) => output.peek().status)),
    new Set(["cancelled"]),
  );
});
