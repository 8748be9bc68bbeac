import { assertEquals } from "@std/assert";
import { boom, hangingTask } from "../tests/_support.ts";
import { getDone, inCompletionOrder, SettableFuture, submit } from "./mod.ts";

Deno.test("inCompletionOrder() hands out outcomes as they come", () => {
  const inputs = [1, 2, 3].map(() => new SettableFuture<number>());
  const places = inCompletionOrder(inputs);
  inputs[2]!.setException(boom);
  inputs[0]!.cancel();
  assertEquals(
    `${places[2]}`,
    "Future [pending: inCompletionOrder(SettableFuture)]",
  );
  assertEquals(places.map((place) => place.peek().status), [
    "rejected",
    "cancelled",
    "pending",
  ]);
});

Deno.test("inCompletionOrder() skips a cancelled place, then cancels what is left", () => {
  for (const interrupt of [true, false]) {
    const { hang, signal } = hangingTask();
    const [quick, slow] = [new SettableFuture<number>(), submit(hang)];
    const [first, second] = inCompletionOrder([slow, quick]);
    first!.cancel(interrupt);
    assertEquals([first!.cancel(), slow.isDone()], [false, false]);
    quick.set(1);
    assertEquals([getDone(second!), slow.isCancelled(), signal().aborted], [
      1,
      true,
      interrupt,
    ]);
  }
});
