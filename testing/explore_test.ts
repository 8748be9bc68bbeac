import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { IllegalStateError, sleep } from "../mod.ts";
import { bad, captureErrors } from "../tests/_support.ts";
import { explore, type FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

const overdrawn = new Error("overdrawn");

/** Fails only if three simultaneous events come in exactly reverse order. */
async function racy(scheduler: FakeScheduledExecutor) {
  let order = "";
  await Promise.all(
    [..."abc"].map((name) => sleep(5, { scheduler }).then(() => order += name)),
  );
  if (order === "cba") throw overdrawn;
}

Deno.test("explore() finds a bug that depends on order, and its seed repeats it first try", async () => {
  await explore(racy, { runs: 1 });
  const error = await assertRejects(() => explore(racy), Error, "overdrawn");
  const seed = Reflect.get(error, "seed");
  assert(error.cause === overdrawn && error.message.includes(`seed: ${seed}`));
  await assertRejects(() => explore(racy, { seed }), Error, "Run 1 of 100");
});

Deno.test("explore() gives each run a scheduler of its own", async () => {
  using _ = captureErrors();
  const schedulers = new Set();
  await explore((scheduler) => schedulers.add(scheduler));
  assertEquals(schedulers.size, 100);
  assertThrows(() => explore(bad(1)), TypeError, "test");
  assertThrows(() => explore(racy, { runs: 0 }), RangeError, "runs");
});

Deno.test("explore() reports once, with the cure, a test that never uses its scheduler", async () => {
  using errors = captureErrors();
  await explore(() => sleep(0), { runs: 3 });
  await explore((scheduler) => void sleep(Infinity, { scheduler }));
  assertEquals(errors.list.length, 2);
  for (const error of errors.list) {
    assert(error instanceof IllegalStateError);
    assert(/scheduler option.*withVirtualTime/.test(error.message));
  }
});

Deno.test("explore() reports nothing if any run sets a timer, or if one fails", async () => {
  using errors = captureErrors();
  for (const only of [1, 2, 3]) {
    let run = 0;
    await explore(
      (scheduler) => ++run === only && sleep(1, { scheduler }).cancel(),
      { runs: 3 },
    );
  }
  await assertRejects(() => explore(() => Promise.reject(overdrawn)));
  await withVirtualTime(() => {}, { runs: 3 });
  assertEquals(errors.list, []);
});
