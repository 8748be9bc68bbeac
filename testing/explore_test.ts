import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { sleep } from "../mod.ts";
import { bad } from "../tests/_support.ts";
import { explore, type FakeScheduledExecutor } from "./mod.ts";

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
  const schedulers = new Set();
  await explore((scheduler) => schedulers.add(scheduler));
  assertEquals(schedulers.size, 100);
  assertThrows(() => explore(bad(1)), TypeError, "test");
  assertThrows(() => explore(racy, { runs: 0 }), RangeError, "runs");
});
