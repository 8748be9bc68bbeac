// Runs in the browser. `browser.js` compares what it returns.

import {
  allAsList,
  createService,
  runServices,
  ServiceManager,
  SimpleTimeLimiter,
  sleep,
  submit,
  taskScope,
  transform,
} from "@belay/concurrent";
import {
  FakeScheduledExecutor,
  withVirtualTime,
} from "@belay/concurrent/testing";

const nameOf = (promise) =>
  promise.then(() => "no error", (error) => error.name);

globalThis.exercise = async () => {
  const nap = sleep({ hours: 1 });
  transform(nap, () => {}).cancel();

  let signal;
  const call = new SimpleTimeLimiter().callWithTimeout(
    (context) => sleep({ hours: 1 }, { signal: signal = context.signal }),
    5,
  );
  const limits = [await nameOf(call), signal.aborted];

  const log = [];
  const manager = new ServiceManager([
    createService({ run: () => sleep(1), stop: () => log.push("stop") }),
  ]);

  const scheduler = new FakeScheduledExecutor();
  await scheduler.run(async () => {
    await sleep({ minutes: 30 }, { scheduler });
    await sleep({ minutes: 30 }, { scheduler });
  });

  const unhandled = new Promise((resolve) =>
    addEventListener("unhandledrejection", ({ reason }) => resolve(reason))
  );
  submit(() => Promise.reject("lost"));

  return {
    futures: [
      await allAsList([submit(() => 1), Promise.resolve(2)]),
      await nameOf(nap),
      await unhandled,
    ],
    limits,
    tasks: await withVirtualTime(async (clock) => [
      await nameOf(
        taskScope((context) => sleep(Infinity, context), {
          timeout: { hours: 1 },
        }),
      ),
      clock.now(),
      await nameOf(withVirtualTime(() => {})),
    ]),
    verdicts: [
      await withVirtualTime(async (clock) => {
        const request = async () => (await fetch(location.href)).text();
        await new SimpleTimeLimiter().callWithTimeout(request, 1);
        await clock.hold(() => sleep(1).then(() => sleep(1)));
        await new Promise((wake) => setTimeout(wake, 3_600_000));
        return Date.now();
      }, { date: 0, ioTimeout: 20_000 }),
      await nameOf(withVirtualTime(() => void setTimeout(() => {}, 5))),
    ],
    services: [await runServices(manager), log],
    fakes: [
      scheduler.now(),
      await nameOf(scheduler.run(new Promise(() => {}), { stallTimeout: 5 })),
    ],
  };
};
