import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  IllegalStateError,
  SettableFuture,
  SimpleTimeLimiter,
  sleep,
} from "../mod.ts";
import { bad, boom, never, throwBoom } from "../tests/_support.ts";
import { FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

const wait = (ms: number) => new Promise((wake) => setTimeout(wake, ms));

Deno.test("hold() runs its work in real time, past ioTimeout and stallTimeout", () =>
  withVirtualTime(async (clock) => {
    const work = async () => {
      await wait(15);
      await sleep(15);
      return Date.now();
    };
    const limited = new SimpleTimeLimiter().callWithTimeout(
      () => clock.hold(work),
      1,
    );
    assert(await limited > 1e12);
    await clock.hold(work);
    assertEquals([clock.now(), Date.now()], [0, 0]);
  }, { date: 0, ioTimeout: 1, stallTimeout: 1 }));

Deno.test("holds nest and overlap, and a tick waits for the last of them", () =>
  withVirtualTime(async (clock) => {
    const log: string[] = [];
    const note = (name: string) => () => log.push(`${name}@${clock.now()}`);
    sleep(1).then(note("timer"));
    clock.hold(() => wait(1)).then(note("short"));
    clock.hold(() => wait(5).then(() => clock.hold(() => wait(10)))).then(
      note("nested"),
    );
    await clock.tickAsync(2);
    assertEquals(log, ["short@0", "nested@0", "timer@1"]);
  }));

Deno.test("hold() gives its work's error, and then lets the clock go", () =>
  withVirtualTime(async (clock) => {
    assertStrictEquals(await assertRejects(() => clock.hold(throwBoom)), boom);
    assertThrows(() => clock.hold(bad(1)), TypeError, "work: 1");
    await sleep(5);
    assertEquals(clock.now(), 5);
  }));

Deno.test("hold() refuses to let its work move the same clock, but another may move", () =>
  withVirtualTime((clock) =>
    clock.hold(async () => {
      await wait(1);
      const moves = [
        () => clock.tick(1),
        () => clock.tickAsync(1),
        () => clock.runAllAsync(),
        () => clock.run(() => {}),
      ];
      for (const move of moves) {
        assertThrows(move, IllegalStateError, "inside its hold()");
      }
      await new FakeScheduledExecutor().tickAsync(1);
    })
  ));

Deno.test("hold() works on a scheduler of its own, where tick() does not wait", async () => {
  const scheduler = new FakeScheduledExecutor();
  const gate = new SettableFuture<void>();
  const held = scheduler.hold(() => gate);
  scheduler.tick(1);
  const tick = scheduler.tickAsync(1);
  await wait(10);
  assertEquals(scheduler.now(), 1);
  gate.set();
  await Promise.all([held, tick]);
  assertEquals(scheduler.now(), 2);
});

Deno.test("a hold that is left open does not keep its test from ending", async () => {
  await withVirtualTime((clock) => void clock.hold(never));
  const leaks = () =>
    withVirtualTime((clock) => void [clock.hold(never), sleep(1)]);
  await assertRejects(leaks, IllegalStateError, "sleep(1 ms)");
});
