import { assertEquals } from "@std/assert";
import { takeReal } from "./_real_timers.ts";
import { PLATFORM } from "./system_scheduler.ts";

Deno.test("a timer that the host fires after it was cleared, as Deno 2.2 can, runs nothing", () => {
  const real = { setTimeout, clearTimeout };
  const due: (() => void)[] = [];
  const fired: string[] = [];
  Object.assign(globalThis, {
    setTimeout: (fire: () => void) => due.push(fire),
    clearTimeout() {},
  });
  try {
    const start = takeReal("Timeout");
    start(() => fired.push("stopped"), 0)!();
    start(() => fired.push("started"), 0);
    PLATFORM.schedule(() => fired.push("cancelled"), 0).cancel();
    PLATFORM.schedule(() => fired.push("scheduled"), 0);
  } finally {
    Object.assign(globalThis, real);
  }
  for (const fire of due) fire();
  assertEquals(fired, ["started", "scheduled"]);
});
