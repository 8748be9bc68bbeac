import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  boom,
  countingController,
  reasonOf,
  refusingScheduler,
} from "../tests/_support.ts";
import { sleep } from "./mod.ts";

Deno.test("sleep() ends after its delay, and lets go of its signal", () => {
  const scheduler = new FakeScheduledExecutor();
  const { signal, count } = countingController();
  const nap = sleep({ seconds: 1 }, { scheduler, signal });
  scheduler.tick(999);
  assertEquals(`${nap}`, "Future [pending: sleep(1000 ms)]");
  scheduler.tick(1);
  assertEquals([nap.peek().status, count()], ["fulfilled", 0]);
});

Deno.test("sleep() fails with its signal's reason, and leaves no timer", () => {
  const scheduler = new FakeScheduledExecutor();
  const { signal, abort } = countingController();
  const before = sleep(5, { scheduler, signal });
  sleep(5, { scheduler }).cancel();
  abort(boom);
  assertStrictEquals(reasonOf(before), boom);
  assertStrictEquals(reasonOf(sleep(5, { scheduler, signal })), boom);
  assertEquals(scheduler.pendingCount, 0);
});

Deno.test("sleep() refuses bad arguments, and fails with a scheduler that throws", () => {
  assertThrows(() => sleep(bad("1s")), TypeError, "delay");
  assertThrows(
    () => sleep(1, { signal: bad(new AbortController()) }),
    TypeError,
    "signal",
  );
  assertStrictEquals(
    reasonOf(sleep(1, { scheduler: refusingScheduler })),
    boom,
  );
});

Deno.test("a sleep still hears its signal after another on that signal has ended", () => {
  const { signal, abort } = countingController();
  const [first, second] = [1, 2].map(() => sleep(Infinity, { signal }));
  first!.cancel();
  abort(boom);
  assertStrictEquals(reasonOf(second!), boom);
});
