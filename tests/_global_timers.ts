import { FakeScheduledExecutor } from "../testing/mod.ts";

/**
 * Points the global `setTimeout` at a virtual clock, until disposed of. It
 * leaves `performance.now` alone, and overflows as the real one does.
 */
export function replaceGlobalTimers() {
  const clock = new FakeScheduledExecutor();
  const real = { setTimeout, clearTimeout };
  Object.assign(globalThis, {
    setTimeout: (task: () => void, ms: number) =>
      clock.schedule(task, ms >= 2 ** 31 ? 1 : ms),
    clearTimeout: (timer: { cancel(): void }) => timer.cancel(),
  });
  return {
    clock,
    [Symbol.dispose]: () => void Object.assign(globalThis, real),
  };
}
