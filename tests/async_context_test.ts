// Every function that is handed to the library runs in its caller's context.

import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals, assertThrows } from "@std/assert";
import * as belay from "../mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  callSyncWithTimeout,
  newIsolatedProxy,
} from "../timelimit/preemptive/mod.ts";
import { replaceGlobalTimers } from "./_global_timers.ts";
import { runScript, RUNTIME } from "./_process.ts";
import { Manual } from "./_services.ts";
import {
  boom,
  captureErrors,
  flush,
  QueueExecutor,
  throwBoom,
} from "./_support.ts";
import { spin } from "./fixtures/heavy.ts";

const { SettableFuture, transform } = belay;
const als = new AsyncLocalStorage<string>();

function witness() {
  const seen: unknown[] = [];
  const note = () => Promise.resolve(void seen.push(als.getStore()));
  return { seen, note };
}

type Input = belay.SettableFuture<void>;
type Use = (
  input: Input,
  note: () => Promise<void>,
  executor?: belay.Executor,
) => unknown;
const failing = (input: Input) => transform(input, throwBoom);

const USES: Record<string, Use> = {
  transform: (input, note, executor) => transform(input, note, executor),
  "a later step": (input, note, executor) =>
    transform(
      als.run("other", () => transform(input, () => 1)),
      note,
      executor,
    ),
  "a step's thenable": (input, note, executor) =>
    transform(input, () => ({ then: note }), executor),
  transformAsync: (input, note, executor) =>
    belay.transformAsync(input, note, executor),
  catching: (input, note, executor) =>
    belay.catching(failing(input), Error, note, executor),
  catchingAsync: (input, note, executor) =>
    belay.catchingAsync(failing(input), Error, note, executor),
  FluentFuture: (input, note, executor) =>
    belay.FluentFuture.from(input).transform(note, executor),
  addListener: (input, note, executor) => input.addListener(note, executor),
  addCallback: (input, note, executor) =>
    belay.addCallback(
      input,
      { onSuccess: note, onFailure: throwBoom },
      executor,
    ),
  call: (input, note, executor) =>
    belay.whenAllComplete([input]).call(note, executor),
  callAsync: (input, note, executor) =>
    belay.whenAllSucceed([input]).callAsync(note, executor),
  run: (input, note, executor) =>
    belay.whenAllSucceed([input]).run(note, executor),
  submit: (_, note, executor) => belay.submit(note, executor),
  callWithTimeout: (_, note, executor) =>
    new belay.SimpleTimeLimiter({ executor }).callWithTimeout(note, Infinity),
  then: (input, note) => input.then(note),
  onLateResult: (input, note) =>
    new belay.SimpleTimeLimiter()
      .callWithTimeout(
        () => ({ then: (yes: () => void) => input.addListener(yes) }),
        Infinity,
        { onLateResult: note },
      )
      .cancel(),
};

for (const [name, use] of Object.entries(USES)) {
  Deno.test(`${name} keeps its caller's context, on any executor`, async () => {
    const [queue, scheduler] = [
      new QueueExecutor(),
      new FakeScheduledExecutor(),
    ];
    for (
      const executor of [undefined, belay.microtaskExecutor(), queue, scheduler]
    ) {
      for (const store of ["b", undefined]) {
        const { seen, note } = witness();
        const input = als.run("a", () => new SettableFuture<void>());
        if (store) als.run(store, () => use(input, note, executor));
        else use(input, note, executor);
        als.run("a", () => {
          input.set();
          queue.drain();
          scheduler.tick();
          assertEquals(als.getStore(), "a");
        });
        await flush();
        assertEquals(seen, [store]);
      }
    }
  });
}

Deno.test("a step that is put off for depth keeps its context", () => {
  const wrong: number[] = [];
  const descend = (depth: number): unknown =>
    als.run(`${depth}`, () =>
      transform(belay.immediateFuture(0), () => {
        if (als.getStore() !== `${depth}`) wrong.push(depth);
        if (depth < 300) descend(depth + 1);
        else wrong.push(-1);
      }));
  descend(0);
  assertEquals(wrong, [-1]);
});

Deno.test("a function that is called on demand keeps the context of its hand-over", async () => {
  const { seen, note } = witness();
  const [task, view] = als.run(
    "b",
    () =>
      [
        belay.ListenableFutureTask.create(note),
        belay.lazyTransform(belay.immediateVoidFuture(), note),
      ] as const,
  );
  await als.run("a", async () => {
    task.run();
    await view;
    await view.get();
  });
  assertEquals(seen, ["b", "b", "b"]);
});

Deno.test("timed tasks keep their context on fake timers and on a scheduler of the user's", () => {
  using timers = replaceGlobalTimers();
  const queue = new QueueExecutor();
  const own = {
    now: () => 0,
    execute: throwBoom,
    schedule: (task: () => void) => (queue.execute(task), { cancel() {} }),
  };
  const { seen, note } = witness();
  const periodic = als.run("b", () => {
    timers.clock.schedule(note, 1);
    belay.systemScheduler().schedule(note, 1);
    belay.scheduleAsync(note, 1, own);
    return belay.scheduleWithFixedDelay(() => void note(), 1, {
      scheduler: own,
    });
  });
  als.run("a", () => {
    timers.clock.tick(1);
    for (let i = 0; i < 3; i++) queue.tasks.shift()!();
  });
  periodic.cancel();
  assertEquals(seen, ["b", "b", "b", "b", "b"]);
});

Deno.test("a service's hooks keep the context of its start, and a listener its own", async () => {
  const { seen, note } = witness();
  const db = new Manual();
  db.doStop = () => (note(), db.stopped());
  const web = belay.createService({
    start: ({ defer }) => (note(), als.run("defer", () => defer(note))),
    stop: note,
  });
  const manager = als.run(
    "made",
    () => new belay.ServiceManager([db, web], { dependencies: [[web, [db]]] }),
  );
  als.run("listener", () => web.addListener({ running: note }));
  als.run("start", () => manager.startAsync());
  await als.run("stranger", async () => {
    db.started();
    await manager.awaitHealthy();
    await manager.stopAsync().awaitStopped();
  });
  assertEquals(seen, ["start", "listener", "start", "defer", "start"]);
});

Deno.test("a supervisor starts every instance in the context of its own start", () => {
  using _ = captureErrors();
  const { seen, note } = witness();
  const scheduler = new FakeScheduledExecutor();
  let instance: Manual;
  const supervisor = belay.supervise(() => (note(), instance = new Manual()), {
    scheduler,
    onRestart: note,
  });
  als.run("start", () => supervisor.startAsync());
  als.run("stranger", () => {
    instance.failed(boom);
    scheduler.tick(1000);
  });
  assertEquals(seen, ["start", "start", "start"]);
});

Deno.test("queued tasks from different requests each see their own store", async () => {
  const limiter = new belay.ConcurrencyLimiter(1);
  const request = (id: string) =>
    als.run(
      id,
      () => limiter.run(() => belay.sleep(1).then(() => als.getStore())),
    );
  assertEquals(await Promise.all(["a", "b", "c"].map(request)), [
    "a",
    "b",
    "c",
  ]);
});

Deno.test("the functions of maps, retries and scopes keep their context when a stranger acts", async () => {
  const { seen, note } = witness();
  const controller = new AbortController();
  const gate = new SettableFuture<void>();
  const source = {
    [Symbol.iterator]: () => ({
      next: () => ({ done: false, value: 0 }),
      return: () => (note(), { done: true, value: 0 }),
    }),
  };
  const { signal } = controller;
  const [stream, ...calls] = als.run("b", () =>
    [
      belay.streamConcurrent([1, 2, 3], note, { concurrency: 1, buffer: 0 }),
      belay.mapConcurrent(source, () => gate.then(), {
        concurrency: 1,
        signal,
      }),
      belay.retry(
        ({ attempt }) => attempt > 1 ? note() : transform(gate, throwBoom),
        { minDelay: 0, onRetry: note },
      ),
      belay.taskScope(({ defer }) => (defer(note), gate.then()), {
        signal,
        onLateResult: note,
      }),
    ] as const);
  await als.run("a", async () => {
    controller.abort();
    gate.set();
    await Promise.allSettled(calls);
    for await (const _ of stream);
  });
  assertEquals(seen, Array(8).fill("b"));
});

Deno.test("isolated calls that share a process each keep their context", async () => {
  await using child = newIsolatedProxy<{ f(): number }>(
    "data:text/javascript,export const f = () => 1",
    20_000,
  );
  const call = (id: string) =>
    als.run(id, () => transform(child.f(), () => als.getStore()));
  assertEquals(await Promise.all(["a", "b", "c"].map(call)), ["a", "b", "c"]);
});

Deno.test("a termination inside a callback harms no context, and the caller gets its store back", async () => {
  for (const stranger of [spin, () => als.run("inner", spin)]) {
    const input = new SettableFuture<void>();
    als.run("b", () => transform(input, stranger));
    await als.run("a", async () => {
      assertThrows(
        () => callSyncWithTimeout(() => input.set(), 20),
        belay.TimeoutError,
      );
      assertEquals(als.getStore(), "a");
      await flush();
      assertEquals(als.getStore(), "a");
    });
  }
  assertEquals(als.getStore(), undefined);
});

Deno.test({
  name:
    "on Deno, context is kept with no permission, and by the public class if the internals fail",
  ignore: RUNTIME !== "deno",
  async fn() {
    const script = new URL("./fixtures/deno_context.ts", import.meta.url);
    const runs = ["intact", "missing", "inert"].map((internals) =>
      runScript(script, { deno: [], args: [internals] })
    );
    assertEquals((await Promise.all(runs)).map(({ stdout }) => stdout), [
      "b, by 0 resources\n",
      "b, by 1 resources\n",
      "b, by 1 resources\n",
    ]);
  },
});

Deno.test("a store that one task enters is not seen by the next", async () => {
  const { seen, note } = witness();
  const enter = () => {
    const noted = note();
    als.enterWith("own");
    return noted;
  };
  const limiter = new belay.ConcurrencyLimiter(1);
  await als.run("caller", async () => {
    await belay.mapConcurrent([1, 2, 3], enter, { concurrency: 2 });
    await Promise.all([limiter.run(enter), limiter.run(enter)]);
    await belay.taskScope(({ fork }) => [fork(enter), fork(enter)]);
    await belay.retry(({ attempt }) => (attempt > 1 && enter(), throwBoom()), {
      minDelay: 0,
    }).catch(() => {});
    const scheduler = new FakeScheduledExecutor();
    using _ = belay.scheduleAtFixedRate(() => void enter(), 1, { scheduler });
    scheduler.tick(2);
  });
  assertEquals(seen, Array(11).fill("caller"));
});

Deno.test("a retry goes on in its caller's context, though a child was the last to end", async () => {
  for (const attemptTimeout of [Infinity, 60_000]) {
    const { seen, note } = witness();
    await als.run("caller", () =>
      belay.retry(({ attempt, signal }) => {
        if (attempt > 1) return note();
        als.run("child", () => belay.taskScope(flush, { signal }));
        return Promise.reject(boom);
      }, { minDelay: 0, onRetry: note, attemptTimeout }));
    assertEquals(seen, ["caller", "caller"]);
  }
});
