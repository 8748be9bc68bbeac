import { assertEquals } from "@std/assert";
import { takeReal } from "./_real_timers.ts";
import { PLATFORM } from "./system_scheduler.ts";

Deno.test("a timer that the host rings after it was cleared, as Deno 2.2 can, runs nothing", () => {
  const real = { setTimeout, clearTimeout };
  const due: (() => void)[] = [];
  const rung: string[] = [];
  Object.assign(globalThis, {
    setTimeout: (ring: () => void) => due.push(ring),
    clearTimeout() {},
  });
  try {
    const start = takeReal("Timeout");
    start(() => rung.push("stopped"), 0)!();
    start(() => rung.push("started"), 0);
    PLATFORM.schedule(() => rung.push("cancelled"), 0).cancel();
    PLATFORM.schedule(() => rung.push("scheduled"), 0);
  } finally {
    Object.assign(globalThis, real);
  }
  for (const ring of due) ring();
  assertEquals(rung, ["started", "scheduled"]);
});
