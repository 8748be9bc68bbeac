// How long stopped work is waited for: grace across nested calls, and `abandon`.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { SimpleTimeLimiter, sleep } from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { bad, boom, captureErrors, never } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  ConcurrencyLimiter,
  forEachConcurrent,
  mapConcurrent,
  retry,
  type RunOptions,
  type Scope,
  SingleFlight,
  type Task,
  taskScope,
  TimeoutError,
} from "../mod.ts";

const timed = new SimpleTimeLimiter();
const blame = (name: string, ms = 100) =>
  `TimeoutError: Timed out after ${ms} ms: waiting for ${name} to stop; left behind`;

Deno.test("under nested scopes, a task that ignores its signal is blamed once, and the clean-ups keep their order", async () => {
  for (const depth of [2, 3, 10]) {
    await withVirtualTime(async (clock) => {
      using reported = captureErrors();
      const closed: number[] = [];
      const open = (level: number, options: RunOptions): Promise<unknown> =>
        taskScope(({ signal, defer, fork }) => {
          defer(() =>
            sleep(level === 0 ? 0 : 5).then(() => closed.push(level))
          );
          if (level === depth - 1) return never();
          return level % 2
            ? fork(({ signal }) => open(level + 1, { signal }))
            : open(level + 1, { signal });
        }, { ...options, grace: 100, label: `level ${level}` });
      await assertRejects(() => open(0, { timeout: 1 }), TimeoutError);
      assertEquals(closed, [...Array(depth).keys()].reverse());
      assertEquals(reported.list.map(String), [blame(`level ${depth - 1}`)]);
      assertEquals([clock.now(), clock.pendingCount], [96 + 5 * depth, 0]);
    }, { runs: 5 });
  }
});

taskTest(
  "however many levels ignore their signal, the call settles within twice the grace",
  async ({ clock, reported }) => {
    const open = (level: number, options: RunOptions): Promise<unknown> =>
      taskScope(({ signal }) => {
        if (level < 50) open(level + 1, { signal });
        return never();
      }, { ...options, grace: 100 });
    await errorOf(open(0, { timeout: 1 }));
    assertEquals([clock.now(), reported.splice(0).length], [201, 2]);
  },
);

taskTest(
  "an inner call that used up most of the outer grace still rolls back first",
  async ({ log, reported }) => {
    const inners: [RunOptions, Task<unknown>][] = [
      [{ grace: 99 }, never],
      [{ grace: 100, timeout: 1 }, never],
      [
        { grace: 100 },
        (context) => void errorOf(timed.callWithTimeout(never, 1, context)),
      ],
    ];
    for (const [options, body] of inners) {
      const rollBack = (scope: Scope) => {
        scope.defer(() => sleep(5).then(() => log.push("roll back")));
        return body(scope);
      };
      await errorOf(taskScope(({ signal, defer }) => {
        defer(() => log.push("close"));
        return taskScope(rollBack, { ...options, signal });
      }, { timeout: 2, grace: 100 }));
      const blamed = reported.splice(0).filter((error) =>
        /left behind/.test(`${error}`)
      );
      assertEquals([log.splice(0), blamed.length], [[
        "roll back",
        "close",
      ], 1]);
    }
  },
);

taskTest(
  "a body and forks that ignore their signals share one grace and one report",
  async ({ clock, reported }) => {
    const call = taskScope(({ fork }) => (fork(() => never()), never()), {
      timeout: 1,
      grace: 100,
    });
    await errorOf(call);
    assertEquals([clock.now(), reported.splice(0).map(String)], [101, [
      blame("fork, scope"),
    ]]);
  },
);

type Options = RunOptions & { onLateResult?(value: unknown): void };
const CALLS: Record<
  string,
  (task: Task<unknown>, options: Options) => PromiseLike<unknown>
> = {
  taskScope,
  retry,
  run: (task, options) => new ConcurrencyLimiter(1).run(task, options),
  mapConcurrent: (task, options) =>
    mapConcurrent([0], (_, context) => task(context), {
      ...options,
      concurrency: 1,
    }),
  callWithTimeout: (task, options) =>
    timed.callWithTimeout(task, options.timeout!, options),
};

for (const [name, call] of Object.entries(CALLS)) {
  taskTest(
    `${name} with abandon rejects at once, and its owner keeps the slot but does not wait`,
    async ({ clock }) => {
      const limiter = new ConcurrencyLimiter(1);
      const late: unknown[] = [];
      const onLateResult = (value: unknown) => late.push(value);
      await limiter.run(({ signal }) =>
        Promise.all(
          [() => sleep(3000).then(() => "value"), failAfter(20_000, boom)].map((
            task,
          ) =>
            assertRejects(
              () =>
                call(task, {
                  signal,
                  timeout: 200,
                  abandon: true,
                  onLateResult,
                }),
              TimeoutError,
            )
          ),
        ), { timeout: 1000 });
      assertEquals(clock.now(), 200);
      assertEquals([await limiter.run(() => clock.now()), late], [20_000, [
        "value",
      ]]);
      assertThrows(
        () => call(never, { timeout: 1, abandon: bad(1) }),
        TypeError,
        "abandon: 1",
      );
    },
  );

  taskTest(
    `${name} with abandon does not hold up an owner that is stopped`,
    async ({ clock }) => {
      await errorOf(
        taskScope(
          ({ signal }) => call(never, { signal, timeout: 900, abandon: true }),
          { timeout: 5 },
        ),
      );
      assertEquals(clock.now(), 5);
    },
  );
}

taskTest("in retry, abandon applies to each attempt", async ({ clock }) => {
  const value = await retry(({ attempt }) => attempt < 3 ? never() : attempt, {
    attemptTimeout: 10,
    minDelay: 0,
    abandon: true,
  });
  assertEquals([value, clock.now()], [3, 20]);
});

taskTest(
  "an abandoned scope still runs its clean-ups, and reports their errors",
  async ({ reported }) => {
    const call = taskScope(
      ({ defer }) => (defer(failAfter(5, boom)), never()),
      { timeout: 1, abandon: true },
    );
    await assertRejects(() => call, TimeoutError);
    assertEquals(reported.splice(0), [boom]);
  },
);

taskTest(
  "with abandon, neither shared work nor a source is waited for",
  async ({ clock }) => {
    const options = { timeout: 5, abandon: true };
    const hanging = () => ({ [Symbol.asyncIterator]: () => ({ next: never }) });
    await errorOf(new SingleFlight().run(never, options));
    await errorOf(
      forEachConcurrent(hanging, never, { ...options, concurrency: 1 }),
    );
    assert(clock.now() === 10);
  },
);
