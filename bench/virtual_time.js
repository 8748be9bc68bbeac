// Workloads on virtual time.

import { expect, inTurn, load } from "./_library.js";

const loadSinon = async () => (await import("@sinonjs/fake-timers")).default;

/** Sleeps `size` times in turn, while `tick` moves the clock. */
async function sleepInTurn(size, sleep, tick) {
  let woken = 0;
  const sleeper = (async () => {
    for (; woken < size; woken++) await sleep();
  })();
  await tick();
  await sleeper;
  expect(woken, size);
}

/** Sets `size` timers in a scattered order, and runs them all. */
function scatter(size, schedule, tick) {
  let fired = 0;
  const count = () => void fired++;
  for (let i = 0; i < size; i++) schedule(count, i * 7919 % size);
  tick();
  expect(fired, size);
}

/** Runs `test` with sinon's fakes in place of the globals that Belay replaces. */
async function underSinon({ install }, test, loopLimit) {
  const clock = install({
    loopLimit,
    toFake: [
      "setTimeout",
      "clearTimeout",
      "setInterval",
      "clearInterval",
      "Date",
      "performance",
      "hrtime",
    ],
  });
  try {
    return await test(clock);
  } finally {
    clock.uninstall();
  }
}

const wait = () => new Promise((wake) => setTimeout(wake, 1));

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  sleeps: {
    title: "awaited sleeps in virtual time",
    targets: { "sinon": 0.35 },
    contenders: {
      async Belay(size) {
        const { sleep } = await load("mod");
        const { FakeScheduledExecutor } = await load("testing/mod");
        return () => {
          const scheduler = new FakeScheduledExecutor();
          return sleepInTurn(
            size,
            () => sleep(1, { scheduler }),
            () => scheduler.tickAsync(size),
          );
        };
      },
      async sinon(size) {
        const { createClock } = await loadSinon();
        return () => {
          const clock = createClock(0, 2 * size);
          const sleep = () => new Promise((wake) => clock.setTimeout(wake, 1));
          return sleepInTurn(size, sleep, () => clock.tickAsync(size));
        };
      },
    },
  },
  timers: {
    title: "setting and running fake timers",
    contenders: {
      async Belay(size) {
        const { FakeScheduledExecutor } = await load("testing/mod");
        return () => {
          const scheduler = new FakeScheduledExecutor();
          scatter(
            size,
            (task, ms) => scheduler.schedule(task, ms),
            () => scheduler.tick(size),
          );
        };
      },
      async sinon(size) {
        const { createClock } = await loadSinon();
        return () => {
          const clock = createClock(0, 2 * size);
          scatter(
            size,
            (task, ms) => clock.setTimeout(task, ms),
            () => clock.tick(size),
          );
        };
      },
    },
  },
  testSleeps: {
    title: "awaited global timers in `withVirtualTime`",
    targets: { "sinon": 0.35 },
    contenders: {
      async Belay(size) {
        const { withVirtualTime } = await load("testing/mod");
        return () => withVirtualTime(() => sleepInTurn(size, wait, () => {}));
      },
      async sinon(size) {
        const sinon = await loadSinon();
        const test = (clock) =>
          sleepInTurn(size, wait, () => clock.tickAsync(size));
        return () => underSinon(sinon, test, 2 * size);
      },
    },
  },
  emptyTests: {
    title: "an empty test in `withVirtualTime`",
    size: 10,
    contenders: {
      async Belay(size) {
        const { withVirtualTime } = await load("testing/mod");
        return inTurn(size, () => withVirtualTime(() => 1));
      },
      async sinon(size) {
        const sinon = await loadSinon();
        return inTurn(size, () => underSinon(sinon, () => 1));
      },
    },
  },
};
