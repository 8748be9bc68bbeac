// What stops work, and what the error then says.

import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { SimpleTimeLimiter, sleep, toFuture } from "../../mod.ts";
import { replaceGlobalTimers } from "../../tests/_global_timers.ts";
import {
  bad,
  block,
  boom,
  never,
  refusingScheduler,
} from "../../tests/_support.ts";
import { errorOf, taskTest } from "../../tests/_tasks.ts";
import {
  CancellationError,
  ConcurrencyLimiter,
  mapConcurrent,
  RateLimiter,
  retry,
  type Scope,
  SingleFlight,
  type Task,
  taskScope,
  TimeoutError,
} from "../mod.ts";

const timed = new SimpleTimeLimiter();
const messageOf = async (call: Promise<unknown>) =>
  (await assertRejects(() => call, TimeoutError)).message.split(
    "waiting for ",
  )[1]!;

/** A clock that moves only by `spend`, and whose timers never get to fire. */
function busyClock() {
  const state = { now: 0, readings: 0 };
  const scheduler = {
    ...refusingScheduler,
    now: () => (state.readings++, state.now),
    schedule: () => ({ cancel() {} }),
  };
  return { state, scheduler, spend: () => Promise.resolve(++state.now) };
}

taskTest("a timeout's message leads to the innermost work", async () => {
  const rate = new RateLimiter(2, 1000);
  const page = taskScope(({ signal }) =>
    retry(async ({ signal }) => {
      await rate.acquire({ signal });
      throw boom;
    }, { signal, label: "orders" }), { timeout: 300, label: "GET /page" });
  assertEquals(
    await messageOf(page),
    "GET /page > orders (attempt 2) > a permit (2 in 1000 ms)",
  );

  const unnamed = taskScope(
    ({ fork }) =>
      fork(({ signal }) =>
        mapConcurrent([0], (_, context) =>
          timed.callWithTimeout(
            (own) => sleep(99, own),
            50,
            context,
          ), {
          signal,
          concurrency: 1,
        })
      ),
    { timeout: 5 },
  );
  assertEquals(
    await messageOf(unnamed),
    "scope > fork > map (item 0) > timed call > sleep(99 ms)",
  );
});

taskTest(
  "that message is bounded, however deep the work or long its labels",
  async () => {
    const open = (level: number, options: object): Promise<void> =>
      taskScope(
        ({ signal }) =>
          level < 200 ? open(level + 1, { signal }) : sleep(9, { signal }),
        { ...options, label: `${level}`.repeat(1000) },
      );
    const message = await messageOf(open(0, { timeout: 1 }));
    assert(message.length < 1000 && message.endsWith("> sleep(9 ms)"), message);
  },
);

const STARTERS: Record<
  string,
  (task: Task<unknown>, scope: Scope) => PromiseLike<unknown>
> = {
  fork: (task, { fork }) => fork(task),
  taskScope: (task, { signal }) => taskScope(task, { signal }),
  retry: (task, { signal }) => retry(task, { signal }),
  run: (task, { signal }) =>
    new ConcurrencyLimiter(1).run(task, { signal, timeout: 9000 }),
  SingleFlight: (task, { signal }) => new SingleFlight().run(task, { signal }),
  callWithTimeout: (task, { signal }) =>
    timed.callWithTimeout(task, 9000, { signal }),
};

for (const [name, start] of Object.entries(STARTERS)) {
  Deno.test(`${name} starts nothing past a deadline whose timer has had no chance to fire`, async () => {
    const { state, scheduler, spend } = busyClock();
    const call = taskScope(async (scope) => {
      while (state.now < 2000) await start(spend, scope);
    }, { timeout: 50, scheduler });
    await assertRejects(() => call, TimeoutError);
    assertEquals(state.now, 50);
  });
}

Deno.test("a map of tasks that await only microtasks ends at its timeout, in real time", async () => {
  let ran = 0;
  const work = () => Promise.resolve(block(1)).then(() => ran++);
  await assertRejects(
    () => mapConcurrent(Array(2000), work, { concurrency: 4, timeout: 50 }),
    TimeoutError,
  );
  assert(ran <= 51, `${ran}`);
});

Deno.test("under global fake timers, real time passes no deadline", async () => {
  using _ = replaceGlobalTimers();
  const call = taskScope(({ fork }) => (block(3), fork(() => "ran")), {
    timeout: 1,
  });
  assertEquals(await call, "ran");
});

Deno.test("an outer deadline still holds once a nearer one has been cancelled", async () => {
  const { state, scheduler } = busyClock();
  const later = async ({ fork }: Scope) => {
    await null;
    state.now = 50;
    await fork(() => state.now++);
  };
  const call = taskScope(
    ({ signal }) =>
      new SimpleTimeLimiter({ scheduler }).callWithTimeout(
        (own) => void taskScope(later, own),
        10,
        { signal },
      ),
    { timeout: 50, scheduler },
  );
  await assertRejects(() => call, TimeoutError, "after 50 ms");
  assertEquals(state.now, 50);
});

Deno.test("20,000 nested runs, each with a limit, read the clock a few times each", async () => {
  const { state, scheduler } = busyClock();
  const descend = (depth: number, signal: AbortSignal): Promise<number> =>
    new ConcurrencyLimiter(1, { scheduler }).run(async ({ signal }) => {
      await null;
      return depth < 20_000 ? await descend(depth + 1, signal) : depth;
    }, { signal, timeout: 1000 });
  assertEquals(await descend(1, new AbortController().signal), 20_000);
  assert(state.readings < 5 * 20_000, `${state.readings}`);
});

taskTest(
  "an abort reaches the end of a chain of 500 AbortSignal.any",
  async () => {
    const controller = new AbortController();
    const signals = [controller.signal];
    const calls = Array.from(
      { length: 500 },
      () =>
        errorOf(taskScope(({ signal }) => {
          signals.push(AbortSignal.any([signal]));
          return sleep(Infinity, { signal });
        }, { signal: signals.at(-1) })),
    );
    controller.abort(boom);
    assertEquals(new Set(await Promise.all(calls)), new Set([boom]));
  },
);

/** Like a Bluebird promise: once cancelled, it calls only its `finally` callbacks. */
function silentWhenCancelled(hasFinally = true) {
  const callbacks: (() => void)[] = [];
  let cancelled = false;
  return {
    then() {},
    isCancelled: () => cancelled,
    cancel() {
      cancelled = true;
      callbacks.forEach((callback) => callback());
    },
    ...hasFinally &&
      {
        finally: (callback: () => void) => (callbacks.push(callback), never()),
      },
  };
}

taskTest(
  "a promise that never settles once it is cancelled frees its slot",
  async ({ clock }) => {
    const limiter = new ConcurrencyLimiter(1);
    for (const hasFinally of [true, false]) {
      const task = () => silentWhenCancelled(hasFinally);
      await assertRejects(
        () => limiter.run(task, { timeout: 5 }),
        TimeoutError,
      );
      await limiter.run((context) =>
        errorOf(timed.callWithTimeout(task, 5, context))
      );
    }
    const shared = silentWhenCancelled();
    const run = limiter.run(() => shared);
    const future = toFuture(bad(shared));
    shared.cancel();
    await assertRejects(() => run, CancellationError);
    assertEquals([clock.now(), limiter.runningCount, future.isCancelled()], [
      20,
      0,
      true,
    ]);
  },
);

Deno.test("a task that fails with no signal or children makes no cancellation error and no timer", async () => {
  let made = 0;
  Object.setPrototypeOf(
    CancellationError,
    new Proxy(Error, {
      construct: (...args) => (made++, Reflect.construct(...args)),
    }),
  );
  try {
    const options = { scheduler: refusingScheduler, maxAttempts: 1 };
    const fail = () => Promise.reject(boom);
    assertStrictEquals(
      await errorOf(new ConcurrencyLimiter(1).run(fail, options)),
      boom,
    );
    assertStrictEquals(await errorOf(retry(fail, options)), boom);
    assertEquals(made, 0);
    await errorOf(taskScope(({ signal }) => signal && fail()));
    assertEquals(made, 1);
  } finally {
    Object.setPrototypeOf(CancellationError, Error);
  }
});
