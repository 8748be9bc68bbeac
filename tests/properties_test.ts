// Random graphs of what the Guava recordings cannot hold: native promises,
// hostile thenables, signals, throwing executors and listeners that call back in.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { FIRST } from "../future/engine/_state.ts";
import * as belay from "../mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  captureErrors,
  countingController,
  QueueExecutor,
  refusingExecutor,
  unhandledIn,
} from "./_support.ts";

type Future = belay.ListenableFuture<unknown>;
type Operation = (world: World, a: number, b: number, c: number) => void;

class World {
  scheduler = new FakeScheduledExecutor();
  queue = new QueueExecutor();
  controller = countingController();
  futures: Future[] = [];
  /** What completes each source, with a value or with a failure. */
  triggers: ((ok: boolean) => void)[] = [];
  /** The errors that listeners threw. */
  thrown: Error[] = [];
  /** How often each listener and each function ran. */
  listenerRuns: number[] = [];
  functionRuns: number[] = [];
  firstOutcomes = new Map<Future, unknown>();

  observeAll: boolean;

  constructor({ observeAll = false } = {}) {
    this.observeAll = observeAll;
    SOURCES.settable(this, 0, 0, 0);
  }

  future = (n: number) => this.futures[n % this.futures.length]!;
  inputs = (a: number, b: number) => [this.future(a), this.future(b)];
  executor = (n: number) =>
    [
      belay.directExecutor(),
      belay.microtaskExecutor(),
      this.queue,
      refusingExecutor,
    ][n % 4]!;

  /** A user's function: it gives a value, throws, or gives an earlier future. */
  fn(n: number) {
    const id = this.functionRuns.push(0) - 1;
    const other = this.future(n >> 2);
    return () => {
      this.functionRuns[id]!++;
      if (n % 4 === 0) throw new Error(`function ${id}`);
      return bad([0, id, other, Promise.resolve(id)][n % 4]);
    };
  }

  add(...futures: Future[]) {
    this.futures.push(...futures);
    if (this.observeAll) {
      futures.forEach((future) => future.addListener(() => {}));
    }
  }

  async settle() {
    for (
      let round = 0;
      round < 40 &&
      (round < 2 || !this.futures.every((f) => f.isDone()) ||
        this.queue.tasks.length);
      round++
    ) {
      this.queue.drain();
      await this.scheduler.runAllAsync();
    }
  }
}

const SOURCES = {
  settable(w: World) {
    const future = new belay.SettableFuture();
    w.triggers.push((ok) =>
      ok ? future.set(1) : future.setException(new Error("settable"))
    );
    w.add(future);
  },
  promise(w: World) {
    w.add(
      belay.toFuture(
        new Promise((yes, no) =>
          w.triggers.push((ok) => ok ? yes(2) : no(new Error("promise")))
        ),
      ),
    );
  },
  hostile(w: World, a: number) {
    const other = w.future(a);
    w.add(belay.toFuture(bad({
      then(yes: (value: unknown) => void, no: (error: unknown) => void) {
        const settle = (
          ok: boolean,
        ) => (ok ? yes(other) : no(new Error("hostile")), yes(3), no(4));
        if (a % 2) return w.triggers.push(settle);
        settle(a % 4 === 0);
        throw new Error("after settling");
      },
    })));
  },
} as Record<"settable" | "promise" | "hostile", Operation>;

const BUILDERS: Record<string, Operation> = {
  transform: (w, a, b, c) =>
    w.add(belay.transform(w.future(a), w.fn(b), w.executor(c))),
  transformAsync: (w, a, b, c) =>
    w.add(belay.transformAsync(w.future(a), w.fn(b), w.executor(c))),
  catchingAsync: (w, a, b, c) =>
    w.add(belay.catchingAsync(w.future(a), Error, w.fn(b), w.executor(c))),
  submit: (w, a, b) => w.add(belay.submit(w.fn(a), w.executor(b))),
  allAsList: (w, a, b, c) =>
    w.add(belay.allAsList(w.inputs(a, b), { cancelOnFailure: c % 2 === 0 })),
  firstCompleted: (w, a, b) => w.add(belay.firstCompleted(w.inputs(a, b))),
  firstSuccessful: (w, a, b) => w.add(belay.firstSuccessful(w.inputs(a, b))),
  whenAllSucceed: (w, a, b, c) =>
    w.add(belay.whenAllSucceed(w.inputs(a, b)).call(w.fn(c), w.executor(a))),
  inCompletionOrder: (w, a, b) =>
    w.add(...belay.inCompletionOrder(w.inputs(a, b))),
  shield: (w, a) => w.add(belay.nonCancellationPropagating(w.future(a))),
  withTimeout: (w, a, b) =>
    w.add(belay.withTimeout(w.future(a), b % 9, w.scheduler)),
  sleep: (w, a) =>
    w.add(
      belay.sleep(a % 9, {
        scheduler: w.scheduler,
        signal: w.controller.signal,
      }),
    ),
  timedCall(w, a, b, c) {
    const limiter = new belay.SimpleTimeLimiter({
      scheduler: w.scheduler,
      executor: w.executor(c),
    });
    w.add(
      limiter.callWithTimeout(w.fn(a), 1 + b % 9, {
        signal: w.controller.signal,
      }),
    );
  },
  cancelOn: (w, a) => void w.future(a).cancelOn(w.controller.signal),
};

const DRIVERS: Record<string, Operation> = {
  trigger: (w, a, b) => w.triggers[a % w.triggers.length]!(b % 2 === 0),
  cancel: (w, a, b) => void w.future(a).cancel(b % 2 === 0),
  abort: (w) => w.controller.abort(),
  tick: (w, a) => w.scheduler.tick(a % 5),
  drain: (w) => w.queue.drain(),
};

const REENTRANT = Object.values({ ...BUILDERS, ...DRIVERS });

const listen: Operation = (w, a, b, c) => {
  const future = w.future(a);
  const id = w.listenerRuns.push(0) - 1;
  future.addListener(() => {
    w.listenerRuns[id]!++;
    if (!w.firstOutcomes.has(future)) {
      w.firstOutcomes.set(future, future.peek());
    }
    REENTRANT[b % REENTRANT.length]!(w, c, a, b);
    if (c % 3 === 0) {
      throw w.thrown[w.thrown.push(new Error(`listener ${id}`)) - 1];
    }
  }, w.executor(c % 3));
};

const OPERATIONS: Record<string, Operation> = {
  ...SOURCES,
  ...BUILDERS,
  ...DRIVERS,
  listen,
};
const names = fc.oneof(
  fc.constantFrom(...Object.keys(OPERATIONS)),
  fc.constantFrom("listen", "trigger", ...Object.keys(BUILDERS)),
);
const programs = fc.array(fc.tuple(names, fc.nat(99), fc.nat(99), fc.nat(99)), {
  minLength: 5,
  maxLength: 40,
  size: "max",
});

Deno.test("on any graph, all settles once, each listener runs once, and nothing is left", () =>
  fc.assert(
    fc.asyncProperty(programs, async (program) => {
      using errors = captureErrors();
      const w = new World({ observeAll: true });
      const unhandled = await unhandledIn(async () => {
        for (const [name, a, b, c] of program) {
          OPERATIONS[name]!(w, a, b, c);
          if (c % 8 === 0) await null;
        }
        for (const trigger of w.triggers) trigger(true);
        await w.settle();
      });

      assertEquals(
        w.futures.filter((future) => !future.isDone()).map(String),
        [],
      );
      for (const [future, first] of w.firstOutcomes) {
        assertEquals(future.peek(), first);
      }
      assert(w.listenerRuns.every((runs) => runs === 1));
      assert(w.functionRuns.every((runs) => runs <= 1));
      assertEquals([errors.list, unhandled], [w.thrown, []]);
      assertEquals([w.scheduler.pendingCount, w.controller.count()], [0, 0]);
    }),
    { seed: 1, numRuns: 1000 },
  ));

Deno.test("a failure that no future consumes is reported once, and no other is", () =>
  fc.assert(
    fc.asyncProperty(programs, async (program) => {
      const w = new World();
      // A future is consumed once anything has been built on it.
      const consumed = new Set<Future>();
      const pick = w.future;
      w.future = (n) => (consumed.add(pick(n)), pick(n));
      w.fn = (n) => () =>
        bad(n % 2 ? Promise.reject(new Error("task")) : Promise.resolve());
      const unhandled = await unhandledIn(async () => {
        for (const [name, a, b, c] of program) {
          const before = w.futures.length;
          if (name === "cancel") pick(a).cancel();
          else if (!/listen|hostile|cancelOn|shield/.test(name)) {
            OPERATIONS[name]!(w, a, b, c);
          }
          // Its results need no reader.
          if (name === "inCompletionOrder") {
            for (const place of w.futures.slice(before)) consumed.add(place);
          }
        }
        for (const trigger of w.triggers) trigger(false);
        await w.settle();
      });

      const expected = w.futures.filter((future) => !consumed.has(future))
        .map((future) => future.peek()).flatMap((state) =>
          state.status === "rejected" ? [state.reason] : []
        );
      assertEquals(unhandled.length, expected.length);
      assertEquals(new Set(unhandled), new Set(expected));
    }),
    { seed: 2, numRuns: 500 },
  ));

Deno.test("whatever is built on a pending future leaves no listener on it once done", () =>
  fc.assert(
    fc.asyncProperty(programs, async (program) => {
      const w = new World();
      const shared = new belay.SettableFuture();
      const shields = [1, 2, 3].map(() =>
        belay.nonCancellationPropagating(shared)
      );
      const failing = [
        belay.allAsList([shared, w.future(0)]),
        belay.whenAllSucceed([shared, w.future(0)]).run(() => {}),
      ];
      w.add(...shields);
      await unhandledIn(async () => {
        for (const [name, a, b, c] of program) {
          if (name in BUILDERS) BUILDERS[name]!(w, a, b, c);
        }
        w.triggers[0]!(false);
        for (const future of w.futures.toReversed()) future.cancel();
        await w.settle();
      });
      assertEquals([
        shared.isDone(),
        shared[FIRST],
        failing.every((future) => future.isDone()),
      ], [false, undefined, true]);
    }),
    { seed: 3, numRuns: 200 },
  ));
