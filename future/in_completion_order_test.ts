import { assertEquals, assertRejects } from "@std/assert";
import { boom, flush, hangingTask, unhandledIn } from "../tests/_support.ts";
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
    const quick = new SettableFuture<number>();
    const slow = submit(hang);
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

Deno.test("inCompletionOrder() keeps a failure for a loop that is busy", async () => {
  const inputs = [1, 2, 3].map(() => new SettableFuture<number>());
  const seen: unknown[] = [];
  async function save(value: number): Promise<void> {
    inputs[0]!.setException(boom);
    inputs[1]!.set(2);
    await flush();
    seen.push(value);
  }
  inputs[2]!.set(3);
  const unhandled = await unhandledIn(async () => {
    for (const next of inCompletionOrder(inputs)) {
      try {
        await save(await next);
      } catch (error) {
        seen.push(error);
      }
    }
  });
  assertEquals([seen, unhandled], [[3, boom, 2], []]);
});

Deno.test("inCompletionOrder() lets a caller read only the first result", async () => {
  let places: PromiseLike<unknown>[] = [];
  const unhandled = await unhandledIn(async () => {
    places = inCompletionOrder([Promise.resolve(1), Promise.reject(boom)]);
    assertEquals(await places[0], 1);
  });
  assertEquals(unhandled, []);
  await assertRejects(async () => await places[1], Error, "boom");
});
