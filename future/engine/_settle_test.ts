// No depth overflows the stack.

import { assert, assertEquals } from "@std/assert";
import { bad } from "../../tests/_support.ts";
import {
  allAsList,
  getDone,
  immediateFuture,
  type ListenableFuture,
  nonCancellationPropagating,
  SettableFuture,
  submitAsync,
  transform,
  transformAsync,
  withTimeout,
} from "../mod.ts";

type Future = ListenableFuture<unknown>;

function chain(length: number, step: (input: Future) => Future) {
  const head = new SettableFuture<unknown>();
  let tail: Future = head;
  for (let i = 0; i < length; i++) tail = step(tail);
  return { head, tail };
}

const increment = (input: Future) => transform(input, (n) => n as number + 1);

Deno.test("1,000,000 transforms complete, cancel and print", () => {
  const completed = chain(1_000_000, increment);
  assert(`${completed.tail}`.length <= 1000);
  completed.head.set(0);
  assertEquals(getDone(completed.tail), 1_000_000);

  const cancelled = chain(1_000_000, increment);
  cancelled.tail.cancel();
  assert(cancelled.head.isCancelled());
});

Deno.test("long chains of every other kind complete and cancel", () => {
  const steps: ((input: Future) => Future)[] = [
    immediateFuture,
    (input) => allAsList([input]),
    (input) => withTimeout(input, Infinity),
    (input) => {
      const next = new SettableFuture();
      const shield = nonCancellationPropagating(input);
      shield.addListener(() =>
        shield.isCancelled() ? input.cancel() : next.set(1)
      );
      next.addListener(() => shield.cancel());
      return next;
    },
  ];
  for (const step of steps) {
    const completed = chain(50_000, step);
    const cancelled = chain(50_000, step);
    completed.head.set(0);
    cancelled.tail.cancel();
    assertEquals([completed.tail.peek().status, cancelled.head.isCancelled()], [
      "fulfilled",
      true,
    ]);
  }
});

Deno.test("transformAsync() recurses 1,000,000 times over finished futures", () => {
  const count = (n: number): ListenableFuture<number> =>
    transformAsync(
      immediateFuture(n),
      (n) => n < 1_000_000 ? count(n + 1) : immediateFuture(n),
    );
  assertEquals(getDone(count(0)), 1_000_000);
});

Deno.test("submitAsync() and synchronous thenables recurse without overflow", () => {
  const count = (n: number): Future =>
    submitAsync(() => n < 50_000 ? count(n + 1) : immediateFuture(n));
  assertEquals(getDone(count(0)), 50_000);
  const nested = (n: number) => ({
    then: (yes: (value: unknown) => void) =>
      yes(n < 50_000 ? nested(n + 1) : n),
  });
  assertEquals<unknown>(getDone(immediateFuture(bad(nested(0)))), 50_000);
});
