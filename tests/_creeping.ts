// Virtual time stands still between two readings, and fires its timers exactly on time. A
// real clock does neither, and arithmetic that relies on either fails only there.

import type { FakeScheduledExecutor } from "../testing/mod.ts";

/** Numbers from 0 to 1 that depend only on `seed`. */
export function seeded(seed: number): () => number {
  let state = 1 + Math.imul(seed + 1, 2654435761) >>> 1 || 1;
  return () => (state = state * 48271 % 2147483647) / 2147483647;
}

/**
 * Makes `clock` move by `step` ms at each reading, and fire each timer late by what
 * `lateness` gives. By default, both are about as on a real event loop.
 */
export function creep(
  clock: FakeScheduledExecutor,
  step = 0.001,
  lateness: () => number = ((random) => () => 0.1 + random())(seeded(1)),
): void {
  const [now, schedule] = [clock.now.bind(clock), clock.schedule.bind(clock)];
  let reading = -Infinity;
  clock.now = () => reading = Math.max(reading + step, now());
  clock.schedule = (task, delay, ...owner) => {
    const late = Math.max(0, reading - now()) + lateness();
    const ms = typeof delay === "number" ? delay + late : delay;
    return schedule(task, ms, ...owner);
  };
}
