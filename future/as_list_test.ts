import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { bad, boom, reasonOf } from "../tests/_support.ts";
import {
  allAsList,
  getDone,
  immediateCancelledFuture,
  immediateFailedFuture,
  immediateFuture,
  SettableFuture,
  successfulAsList,
} from "./mod.ts";

const pair = () =>
  [new SettableFuture<number>(), new SettableFuture<number>()] as const;

Deno.test("allAsList() keeps input order, for any iterable of thenables", async () => {
  const [a, b] = pair();
  const output = allAsList(new Set([a, b, Promise.resolve(3)]));
  b.set(2);
  a.set(1);
  assertEquals(await output, [1, 2, 3]);
  assertEquals(getDone(allAsList([a, a])), [1, 1]);
  assertEquals(getDone(allAsList([])), []);
});

Deno.test("allAsList() ends at once with an input, and cancels the rest only if told to", () => {
  for (const cancelOnFailure of [false, true]) {
    for (
      const loser of [immediateFailedFuture(boom), immediateCancelledFuture()]
    ) {
      const [before, after] = pair();
      const output = allAsList([before, loser, after], { cancelOnFailure });
      assertEquals(output.peek().status, loser.peek().status);
      assertEquals([before.isCancelled(), after.isCancelled()], [
        cancelOnFailure,
        cancelOnFailure,
      ]);
    }
  }
});

Deno.test("allAsList() and successfulAsList() cancel every input", () => {
  for (const combine of [allAsList, successfulAsList]) {
    const inputs = [...pair(), new SettableFuture<number>()];
    const output = (combine as typeof allAsList)(inputs);
    inputs[0]!.set(1);
    output.cancel(true, boom);
    assert(inputs[1]!.isCancelled());
    assertStrictEquals(reasonOf(inputs[2]!).cause, boom);
  }
});

Deno.test("allAsList() checks every input before it touches any", () => {
  let touched = false;
  const thenable = bad({ then: () => touched = true });
  assertThrows(() => allAsList([thenable, bad(7)]), TypeError, "inputs[1]: 7");
  assertThrows(() => allAsList(bad(undefined)), TypeError, "inputs: undefined");
  assertThrows(
    () => allAsList([thenable], { cancelOnFailure: bad(1) }),
    TypeError,
    "cancelOnFailure",
  );
  assertEquals(touched, false);
});

Deno.test("successfulAsList() gives null for each input without a value", () => {
  const output = successfulAsList([
    immediateFailedFuture(boom),
    immediateFuture(undefined),
    immediateCancelledFuture(),
  ]);
  assertEquals(getDone(output), [null, undefined, null]);
});
