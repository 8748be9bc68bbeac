import {
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  bad,
  boom,
  captureErrors,
  flush,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import {
  FluentFuture,
  getDone,
  immediateFuture,
  immediateVoidFuture,
  SettableFuture,
  toFuture,
  transform,
} from "./mod.ts";

Deno.test("SettableFuture keeps its first outcome", () => {
  const future = new SettableFuture<number>();
  assertEquals(
    [
      future.set(1),
      future.set(2),
      future.setException(boom),
      future.setFuture(immediateFuture(3)),
      future.cancel(),
    ],
    [true, false, false, false, false],
  );
  assertEquals(getDone(future), 1);
});

Deno.test("setFuture() takes the other's outcome, and locks out the setters", () => {
  const outer = new SettableFuture();
  const inner = new SettableFuture();
  assertEquals(
    [
      outer.setFuture(inner),
      outer.set(1),
      outer.setException(1),
      outer.setFuture(inner),
      outer.isDone(),
    ],
    [true, false, false, false, false],
  );
  inner.setException(boom);
  assertStrictEquals(reasonOf(outer), boom);
  assertThrows(() => outer.setFuture(bad(1)), TypeError, "future: 1");
});

Deno.test("setFuture() and set() pass a cancellation on, also one from before", () => {
  for (const method of ["set", "setFuture"] as const) {
    const [outer, inner, late] = [1, 2, 3].map(() => new SettableFuture());
    outer![method](inner!);
    outer!.cancel(true, "why");
    assertEquals(outer![method](late!), false);
    assertEquals([reasonOf(inner!).cause, reasonOf(late!).cause], [
      "why",
      "why",
    ]);
  }
});

Deno.test("set() adopts a thenable, so a value is never one", async () => {
  const future = immediateFuture(Promise.resolve(immediateFuture(1)));
  await flush();
  assertEquals(getDone(future), 1);
  const plain = { then: 5 };
  assertStrictEquals(getDone(immediateFuture(plain)), plain);
  assertEquals(getDone(immediateVoidFuture()), undefined);
});

Deno.test("set() takes only the first callback of a hostile thenable", () => {
  const inner = new SettableFuture();
  const future = immediateFuture(bad({
    then(yes: (value: unknown) => void, no: (error: unknown) => void) {
      yes(inner);
      yes(2);
      no(boom);
      throw boom;
    },
  }));
  inner.set(1);
  assertEquals(getDone(future), 1);
  assertStrictEquals(reasonOf(immediateFuture({ then: throwBoom })), boom);
  const trap = Object.defineProperty({}, "then", { get: throwBoom });
  assertStrictEquals(reasonOf(immediateFuture(trap)), boom);
});

Deno.test("toFuture() keeps a future, and cancels a thenable through its method", () => {
  using errors = captureErrors();
  const own = immediateFuture(1);
  assertStrictEquals(toFuture(own), own);
  const calls: unknown[] = [];
  toFuture(bad({ then() {}, cancel: (...args: unknown[]) => calls.push(args) }))
    .cancel(false, "why");
  toFuture(bad({ then() {}, cancel: throwBoom })).cancel();
  assertEquals([calls, errors.list], [[[false, "why"]], [boom]]);
  assertThrows(() => toFuture(bad(null)), TypeError, "input: null");
});

Deno.test("toFuture() sees that another library's future was cancelled", () => {
  using errors = captureErrors();
  const then = (_: unknown, no: (error: unknown) => void) => no(boom);
  assertEquals(
    toFuture(bad({ then, isCancelled: () => true })).peek().status,
    "cancelled",
  );
  assertEquals(
    toFuture(bad({ then, isCancelled: throwBoom })).peek().status,
    "rejected",
  );
  assertEquals(errors.list, [boom]);
});

Deno.test("a future that is set to itself fails with TypeError, as a promise does", () => {
  const [plain, viewed, input] = [1, 2, 3].map(() => new SettableFuture());
  const step: PromiseLike<unknown> = transform(input!, () => step);
  plain!.set(plain);
  viewed!.setFuture(FluentFuture.from(viewed!));
  input!.set(1);
  for (const future of [plain, viewed, step]) {
    assertInstanceOf(reasonOf(future as SettableFuture<unknown>), TypeError);
  }
});
