import { assert, assertEquals, assertMatch } from "@std/assert";
import { FakeScheduledExecutor } from "../../testing/mod.ts";
import {
  never,
  QueueExecutor,
  reasonOf,
  throwBoom,
} from "../../tests/_support.ts";
import {
  AbstractFuture,
  allAsList,
  immediateFuture,
  type ListenableFuture,
  SettableFuture,
  submit,
  toFuture,
  transform,
  whenAllSucceed,
  withTimeout,
} from "../mod.ts";

const load = () => never();
const parse = () => 1;

function assertShort(future: ListenableFuture<unknown>) {
  const scheduler = new FakeScheduledExecutor();
  assert(`${future}`.length <= 1000);
  const timed = withTimeout(future, 1, scheduler);
  scheduler.tick(1);
  assert(reasonOf(timed).message.length <= 1000);
  assert(future.isCancelled());
}

Deno.test("toString() names the functions that a future waits for", () => {
  const inputs = [
    immediateFuture(1),
    transform(submit(load), parse),
    toFuture(never()),
  ];
  assertEquals(
    `${whenAllSucceed(inputs).call(throwBoom)}`,
    "Future [pending: throwBoom <- whenAllSucceed(parse <- load, a promise)]",
  );
  assertEquals(
    `${transform(immediateFuture(1), parse, new QueueExecutor())}`,
    "Future [pending: parse <- its executor]",
  );
  assertEquals(
    `${submit(() => submit(load))}`,
    "Future [pending: anonymous <- load]",
  );
});

Deno.test("toString() finds the one pending input among many", () => {
  const inputs = Array.from({ length: 5000 }, () => immediateFuture(1));
  assertEquals(
    `${allAsList([...inputs, submit(load)])}`,
    "Future [pending: allAsList(load)]",
  );
  assertMatch(`${allAsList(inputs.map(() => submit(load)))}`, /load, …\)/);
});

Deno.test("toString() and a timeout return at once on a cycle", () => {
  const a = new SettableFuture();
  const b = new SettableFuture();
  a.setFuture(b);
  b.setFuture(a);
  assertShort(a);
  assert(b.isCancelled());
});

Deno.test("toString() and a timeout return at once on 50 stacked diamonds", () => {
  let top: ListenableFuture<unknown> = new SettableFuture();
  for (let i = 0; i < 50; i++) {
    top = allAsList([transform(top, parse), transform(top, parse)]);
  }
  assertShort(top);
});

Deno.test("toString() copes with a pendingToString that recurses, rambles or throws", () => {
  const saying = (text: (self: unknown) => string) =>
    new (class extends AbstractFuture<void> {
      override pendingToString = () => text(this);
    })();
  assertShort(saying((self) => `${self} and ${self}`));
  assertShort(saying(() => "x".repeat(5000)));
  assertEquals(`${saying(throwBoom)}`, "Future [pending: (Error: boom)]");
});
