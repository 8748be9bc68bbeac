import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import { sleep } from "../../future/mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { bad, boom, throwBoom } from "../../tests/_support.ts";
import { errorOf, timingTest } from "../../tests/_tasks.ts";
import {
  ConcurrencyLimiter,
  IllegalStateError,
  RejectedError,
  taskScope,
  TimeoutError,
} from "../mod.ts";

const counts = (
  limiter: ConcurrencyLimiter,
) => [limiter.runningCount, limiter.queuedCount];

timingTest(
  "ConcurrencyLimiter starts a task at once if it can, and the rest in order",
  async ({ log, worker }) => {
    const limiter = new ConcurrencyLimiter(2);
    const runs = [worker("a", 30), worker("b", 10), throwBoom, worker("c", 10)]
      .map((task) => limiter.run(task).catch((error) => error));
    assertEquals(counts(limiter), [2, 2]);
    assertEquals([await Promise.all(runs), log, counts(limiter)], [
      ["a", "b", boom, "c"],
      ["b@10", "c@20", "a@30"],
      [0, 0],
    ]);
  },
);

timingTest(
  "with a limit of 1, tasks that time out and ignore their signal never overlap",
  async ({ clock, reported }) => {
    const limiter = new ConcurrencyLimiter(1);
    const starts: number[] = [];
    const unstoppable =
      async () => (starts.push(clock.now()), await sleep(100));
    const settledAt = await Promise.all(
      [1, 2, 3].map(() =>
        limiter.run(unstoppable, { timeout: 10, grace: 20 }).catch(() =>
          clock.now()
        )
      ),
    );
    assertEquals([starts, settledAt, reported.splice(0).length], [
      [0, 100, 200],
      [
        30,
        130,
        230,
      ],
      3,
    ]);
    await limiter.run(() => {});
  },
);

timingTest(
  "a task that calls run on its own full limiter is named by queueTimeout",
  async () => {
    const limiter = new ConcurrencyLimiter(1, { queueTimeout: 50 });
    const call = limiter.run(() => limiter.run(() => {}, { label: "inner" }), {
      label: "outer",
    });
    await assertRejects(
      () => call,
      TimeoutError,
      "after 50 ms: waiting for a slot for inner, held by outer",
    );
  },
);

timingTest(
  "timeout counts from the start, and queueTimeout only until then",
  async ({ worker }) => {
    const limiter = new ConcurrencyLimiter(1, { queueTimeout: 50 });
    assertEquals(
      await Promise.all([
        limiter.run(worker("a", 40)),
        limiter.run(worker("b", 40), { timeout: 45 }),
      ]),
      ["a", "b"],
    );
    assertEquals(
      await Promise.all([
        limiter.run(worker("c", 40)),
        limiter.run(worker("d", 40)),
      ]),
      ["c", "d"],
    );
  },
);

timingTest(
  "a full queue refuses with RejectedError, but a key with room still starts",
  async ({ worker }) => {
    const limiter = new ConcurrencyLimiter(2, { maxQueued: 1 });
    const run = (key: string) =>
      limiter.run(worker(key, 1), { key, label: key });
    const accepted = [run("a"), run("a")];
    const error = await assertRejects(
      () => run("a"),
      RejectedError,
      "Cannot run a: the queue is full (maxQueued is 1)",
    );
    assertInstanceOf(error, IllegalStateError);
    assert(!(new IllegalStateError() instanceof RejectedError));
    assertEquals([error.name, await Promise.all([...accepted, run("b")])], [
      "RejectedError",
      ["a", "a", "b"],
    ]);
  },
);

timingTest(
  "an abort takes a task off the queue at once, or off its key's",
  async ({ worker, log }) => {
    const limiter = new ConcurrencyLimiter(2);
    const controller = new AbortController();
    const { signal } = controller;
    const runs = [
      limiter.run(worker("a", 10), { key: 1 }),
      limiter.run(throwBoom, { key: 1, signal }),
      limiter.run(worker("b", 10)),
      limiter.run(throwBoom, { signal }),
      limiter.run(worker("c", 10), { key: 1 }),
    ].map(errorOf);
    controller.abort("left");
    assertEquals(counts(limiter), [2, 1]);
    assertEquals(await Promise.all(runs), [
      "no error",
      "left",
      "no error",
      "left",
      "no error",
    ]);
    assertEquals(log, ["a@10", "b@10", "c@20"]);
  },
);

timingTest(
  "a slot that a stop frees does not start a task that the same stop has yet to reach",
  async ({ log, worker }) => {
    for (const owned of [false, true]) {
      const limiter = new ConcurrencyLimiter(1);
      const busy = new ConcurrencyLimiter(1);
      const blocker = busy.run(worker("blocker", 5));
      const controller = new AbortController();
      const start = ({ signal }: { signal: AbortSignal }) =>
        Promise.allSettled([
          // Its task has returned, and it ends the moment that its queued work is stopped.
          limiter.run((own) => void busy.run(throwBoom, own), { signal }),
          taskScope(
            (inner) =>
              taskScope(
                (innermost) =>
                  limiter.run(() => log.push("started"), innermost),
                inner,
              ),
            { signal },
          ),
          limiter.run(() => log.push("started"), { signal }),
        ]);
      const all = owned
        ? errorOf(taskScope(start, controller))
        : start(controller);
      controller.abort();
      await Promise.all([all, blocker]);
      assertEquals(log.splice(0).filter((line) => line === "started"), []);
    }
  },
);

Deno.test("each free slot goes to the oldest task whose key has room", async () => {
  const task = fc.record({
    key: fc.option(fc.nat(2), { nil: undefined }),
    ms: fc.integer({ min: 1, max: 9 }),
  });
  const property = fc.asyncProperty(
    fc.array(task, { maxLength: 25, size: "max" }),
    fc.integer({ min: 1, max: 4 }),
    fc.integer({ min: 1, max: 2 }),
    (tasks, size, perKey) =>
      withVirtualTime(async () => {
        const limiter = new ConcurrencyLimiter(size, { perKey });
        const waiting: typeof tasks = [];
        const running = new Set<typeof tasks[0]>();
        const oldestThatFits = () =>
          running.size < size
            ? waiting.find(({ key }) =>
              key === undefined ||
              [...running].filter((other) => other.key === key).length < perKey
            )
            : undefined;
        await Promise.all(tasks.map((each) => {
          waiting.push(each);
          const run = limiter.run(async () => {
            assert(oldestThatFits() === each);
            running.add(waiting.splice(waiting.indexOf(each), 1)[0]!);
            await sleep(each.ms);
            running.delete(each);
          }, { key: each.key });
          return run.then(() => assertEquals(oldestThatFits(), undefined));
        }));
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

Deno.test("1,000,000 synchronous tasks wait behind one without overflow", async () => {
  const limiter = new ConcurrencyLimiter(1);
  let ran = 0;
  const count = () => ++ran;
  let last = limiter.run(() => Promise.resolve(0));
  for (let i = 0; i < 1_000_000; i++) last = limiter.run(count);
  assertEquals([counts(limiter), await last], [[1, 1_000_000], 1_000_000]);
});

Deno.test("ConcurrencyLimiter refuses bad arguments at the call", () => {
  assertThrows(() => new ConcurrencyLimiter(0), RangeError, "concurrency: 0");
  assertThrows(
    () => new ConcurrencyLimiter(1, { perKey: 1.5 }),
    RangeError,
    "perKey: 1.5",
  );
  assertThrows(
    () => new ConcurrencyLimiter(1, { maxQueued: -1 }),
    RangeError,
    "maxQueued: -1",
  );
  assertThrows(
    () => new ConcurrencyLimiter(1, { queueTimeout: -1 }),
    RangeError,
    "queueTimeout: -1",
  );
  assertThrows(
    () => new ConcurrencyLimiter(1).run(bad("x")),
    TypeError,
    'task: "x"',
  );
});

timingTest(
  "a run that a task starts on its own limiter does not keep that task's slot",
  async () => {
    const limiter = new ConcurrencyLimiter(4);
    const outer = new ConcurrencyLimiter(1);
    let visited = 0;
    let most = 0;
    const visit = (page: number, signal: AbortSignal): Promise<void> =>
      limiter.run(async ({ signal }) => {
        most = Math.max(most, limiter.runningCount);
        await sleep(1);
        assertEquals([++visited <= 500, outer.runningCount], [true, 1]);
        for (const link of [2 * page, 2 * page + 1]) {
          if (link > 500) continue;
          if (link % 3) visit(link, signal);
          else taskScope((scope) => void visit(link, scope.signal), { signal });
        }
      }, { signal });
    await outer.run(({ signal }) => void visit(1, signal));
    assertEquals([visited, most, counts(limiter), counts(outer)], [500, 4, [
      0,
      0,
    ], [0, 0]]);
  },
);

timingTest(
  "a slot is held through the clean-ups of a scope in it",
  async ({ clock }) => {
    const limiter = new ConcurrencyLimiter(1);
    limiter.run((context) =>
      void taskScope(({ defer }) => defer(() => sleep(30)), context)
    );
    assertEquals(await limiter.run(() => clock.now()), 30);
  },
);

timingTest(
  "raising concurrency starts queued tasks, and lowering it stops none",
  async ({ log, worker }) => {
    const limiter = new ConcurrencyLimiter(1);
    const runs = [10, 20, 30, 5].map((ms) => limiter.run(worker(`${ms}`, ms)));
    limiter.concurrency = 3;
    assertEquals([limiter.concurrency, counts(limiter)], [3, [3, 1]]);
    limiter.concurrency = 1;
    await Promise.all(runs);
    assertEquals(log, ["10@10", "20@20", "30@30", "5@35"]);
    assertThrows(() => limiter.concurrency = 0, RangeError, "concurrency: 0");
  },
);

timingTest(
  "awaitIdle() waits for queued tasks and for those left behind, and can be given up",
  async ({ clock, worker, reported }) => {
    const limiter = new ConcurrencyLimiter(1);
    assert(limiter.awaitIdle().isDone());
    limiter.run(worker("first", 10));
    errorOf(limiter.run(() => sleep(50).then(), { timeout: 1, grace: 1 }));
    await assertRejects(
      () => limiter.awaitIdle({ timeout: 5 }),
      TimeoutError,
      "a limiter to be idle (1 running, 1 queued)",
    );
    await limiter.awaitIdle();
    assertEquals([clock.now(), reported.splice(0).length], [60, 1]);
  },
);

timingTest(
  "queueTimeout names the holders of its own key first, and reads only a few names",
  async ({ worker }) => {
    const limiter = new ConcurrencyLimiter(1001, { queueTimeout: 5 });
    let reads = 0;
    const holders = Array.from({ length: 1000 }, (_, key) => {
      const get = () => (reads++, `holder ${key}`);
      return limiter.run(
        Object.defineProperty(worker("", 9), "name", { get }),
        { key },
      );
    });
    await assertRejects(
      () => limiter.run(throwBoom, { key: 999 }),
      TimeoutError,
      "held by holder 999, holder 0, holder 1, holder 2, holder 3, holder 4, holder 5, holder 6, holder 7, holder 8 and 990 more",
    );
    assertEquals(reads, 10);
    await Promise.all(holders);
  },
);
