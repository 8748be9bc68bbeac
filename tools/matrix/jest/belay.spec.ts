import {
  createService,
  ExecutionError,
  mapConcurrent,
  RateLimiter,
  retry,
  runServices,
  ServiceManager,
  SettableFuture,
  SimpleTimeLimiter,
  sleep,
  TimeoutError,
  transform,
} from "@belay/concurrent";
import {
  FakeScheduledExecutor,
  withVirtualTime,
} from "@belay/concurrent/testing";
import {
  callSyncWithTimeout,
  newIsolatedProxy,
} from "@belay/concurrent/timelimit/preemptive";
// It comes last, since the order must not matter.
import "./polyfill";

const HOUR = 3_600_000;
const never = () => new Promise<never>(() => {});

test("the fake scheduler runs 1,000 sleeps, and names a stall", async () => {
  const scheduler = new FakeScheduledExecutor();
  await scheduler.run(async () => {
    for (let i = 0; i < 1000; i++) await sleep(3600, { scheduler });
  });
  expect(scheduler.now()).toBe(HOUR);
  await expect(scheduler.run(never, { stallTimeout: 5 })).rejects.toThrow(
    "waiting for never",
  );
});

test("tests in virtual time each have their own clock", async () => {
  const rate = new RateLimiter(1, HOUR);
  const job = (items: number[]) =>
    withVirtualTime(async (clock) => {
      await mapConcurrent(items, (_, { signal }) =>
        retry((context) => rate.acquire(context), { signal }), {
        concurrency: 2,
      });
      return clock.now() / HOUR;
    });
  expect(await Promise.all([job([1, 2]), job([1, 2, 3])])).toEqual([1, 2]);
});

test("an error has its class and its cause", async () => {
  const call = new SimpleTimeLimiter().callWithTimeout(
    () => Promise.reject("no"),
    HOUR,
  );
  const error = await call.catch((error: unknown) => error);
  expect(error instanceof ExecutionError && error.cause).toBe("no");
  expect(transform(new SettableFuture(), () => 1)).toBeInstanceOf(Promise);
});

test("using and await using dispose", async () => {
  const sleeping = sleep(HOUR);
  const service = createService();
  {
    using _sleeping = sleeping;
    await using _service = service;
    await service.start();
  }
  expect([sleeping.isCancelled(), service.state()]).toEqual([
    true,
    "TERMINATED",
  ]);
});

test("the preemptive limiters work", async () => {
  const spin = () => {
    while (true);
  };
  expect(() => callSyncWithTimeout(spin, 5)).toThrow(TimeoutError);
  await using child = newIsolatedProxy<
    { size(list: Map<number, Date>[]): number }
  >(
    "data:text/javascript,export const size = ([map]) => map.size",
    HOUR,
  );
  expect(await child.size([new Map([[1, new Date()]])])).toBe(1);
}, 30_000);

test("Jest's fake timers drive the default scheduler", async () => {
  jest.useFakeTimers();
  const job = createService({ run: () => sleep(HOUR) });
  const result = runServices(new ServiceManager([job]));
  await jest.runAllTimersAsync();
  expect(await result).toEqual({ exitCode: 0, reason: "finished" });
});
