// Random trees of owned work, with failures, aborts, timeouts and tasks that ignore
// their signals.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import { type FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
import { captureErrors, countingController, unhandledIn } from "./_support.ts";

const GRACE = 20;
const KINDS = [
  "leaf",
  "scope",
  "limit",
  "map",
  "stream",
  "retry",
  "timed",
] as const;

interface Plan {
  kind: typeof KINDS[number];
  /** Its parent throws on what it throws, catches that, or does not await it. */
  use: "await" | "catch" | "float";
  ms: number;
  timeout: number;
  abortAt: number;
  fails: boolean;
  ignoresSignal: boolean;
  cleanUp: "none" | "slow" | "fails";
  children: Plan[];
}

const sometimes = (max: number) =>
  fc.option(fc.nat(max), { nil: Infinity, freq: 2 });
const rarely = fc.nat(3).map((n) => n === 0);

function plans(depth: number): fc.Arbitrary<Plan> {
  return fc.record({
    kind: depth === 0 ? fc.constant("leaf") : fc.constantFrom(...KINDS),
    use: fc.constantFrom("await", "await", "catch", "float"),
    ms: fc.nat(12).map((n) => 5 * n),
    timeout: sometimes(16).map((n) => 5 * n),
    abortAt: sometimes(16).map((n) => 5 * n),
    fails: rarely,
    ignoresSignal: rarely,
    cleanUp: fc.constantFrom("none", "slow", "fails"),
    children: depth === 0
      ? fc.constant([])
      : fc.array(plans(depth - 1), { minLength: 1, maxLength: 3 }),
  });
}

class Planted extends Error {}

/** A leaf that is running, and when it was told to stop. */
type Running = Set<{ toldAt: number }>;

/** The clean-ups that are running in the scopes under one scope. */
type Closing = Set<{ label: string }>;

class World {
  /** For each call, its set of inner clean-ups if it is a scope. */
  readonly scopes = new Map<Running, Closing[]>();
  readonly faults: string[] = [];
  /** How often each planted error has reached a final place. */
  readonly arrivals = new Map<unknown, number>();
  readonly cleanups: { runs: number }[] = [];
  readonly limiter = new belay.ConcurrencyLimiter(3, {
    perKey: 2,
    queueTimeout: 70,
  });
  readonly inSlots = this.gauge(3);
  readonly inKeys = [this.gauge(2), this.gauge(2)];
  readonly clock: FakeScheduledExecutor;
  leftBehind = 0;
  /** How many calls and forks have been made, by the kind that a watch gives them. */
  readonly made = new Map<string, number>();
  /** How many items and attempts have started. */
  partsStarted = 0;
  reported: unknown[] = [];

  constructor(clock: FakeScheduledExecutor) {
    this.clock = clock;
  }

  count(kind: string) {
    this.made.set(kind, (this.made.get(kind) ?? 0) + 1);
  }

  plant(): never {
    const error = new Planted();
    this.arrivals.set(error, 0);
    throw error;
  }

  readonly arrive = (error: unknown): void => {
    if (error instanceof Planted) {
      this.arrivals.set(error, this.arrivals.get(error)! + 1);
    } else if (!/^(Timeout|Abort)Error$/.test((error as Error).name)) {
      this.faults.push(`${(error as Error).stack}`);
    }
  };

  /** Runs work, and notes a fault if more than `limit` run at once. */
  gauge(limit: number) {
    let running = 0;
    return async (work: () => unknown) => {
      if (++running > limit) this.faults.push(`over a limit of ${limit}`);
      try {
        await work();
      } finally {
        running--;
      }
    };
  }

  async cleanUp({ cleanUp }: Plan) {
    if (cleanUp !== "none") await belay.sleep(5);
    if (cleanUp === "fails") this.plant();
  }

  async leaf(plan: Plan, signal: AbortSignal, callers: Running[]) {
    if (signal.aborted) return;
    const leaf = { toldAt: Infinity };
    signal.addEventListener("abort", () => leaf.toldAt = this.clock.now());
    callers.forEach((running) => running.add(leaf));
    try {
      await belay.sleep(plan.ms, plan.ignoresSignal ? {} : { signal }).finally(
        () => this.cleanUp(plan),
      );
      if (plan.fails) this.plant();
    } finally {
      callers.forEach((running) => running.delete(leaf));
    }
  }

  /** Runs `plan` as its parent would. A leaf cannot float, since nothing owns it. */
  async use(plan: Plan, signal: AbortSignal, callers: Running[]) {
    if (plan.kind === "leaf") return await this.leaf(plan, signal, callers);
    const call = this.call(plan, signal, callers);
    if (plan.use === "await") await call;
    else if (plan.use === "catch") await call.catch(this.arrive);
    else call.catch(this.arrive);
  }

  async call(plan: Plan, signal: AbortSignal, callers: Running[]) {
    const running: Running = new Set();
    this.scopes.set(running, []);
    try {
      await this.start(plan, signal, [...callers, running]);
    } catch (error) {
      throw error instanceof belay.ExecutionError ? error.cause : error;
    } finally {
      // Only a timed call settles before its task has ended.
      if (plan.kind !== "timed") {
        this.checkEnded(running, `${plan.kind} settled`);
      }
    }
  }

  /** Notes a fault if a leaf is still running, and its grace is not over. */
  checkEnded(running: Running, event: string) {
    for (const { toldAt } of running) {
      this.leftBehind++;
      if (this.clock.now() < toldAt + GRACE) {
        this.faults.push(`${event} before its work had ended`);
      }
    }
  }

  /** Notes a fault if an inner clean-up is running, unless it was left behind. */
  checkClosed(inner: Closing) {
    if (inner.size > 0 && !this.isNamedInReport(inner)) {
      this.faults.push("a clean-up ran before an inner one had ended");
    }
  }

  isNamedInReport(inner: Closing) {
    return [...inner].every(({ label }) =>
      this.reported.some((error) =>
        `${error}`.includes(label) && `${error}`.endsWith("left behind")
      )
    );
  }

  async start(
    plan: Plan,
    signal: AbortSignal,
    callers: Running[],
  ): Promise<unknown> {
    const { children, timeout } = plan;
    const options = { signal, timeout, grace: GRACE };
    const taskOf = (child: Plan) => (context: belay.TaskContext) =>
      this.use(child, context.signal, callers);
    const first = taskOf(children[0]!);
    if (plan.kind !== "timed") {
      this.count(plan.kind === "limit" ? "run" : plan.kind);
    }
    const inMap = this.gauge(2);
    const mapper = (child: Plan, context: belay.TaskContext) =>
      inMap(() => (this.partsStarted++, taskOf(child)(context)));
    switch (plan.kind) {
      case "limit": {
        const key = plan.ms % 2;
        return this.limiter.run(
          (context) =>
            this.inSlots(() => this.inKeys[key]!(() => first(context))),
          { ...options, key },
        );
      }
      case "map":
        return belay.mapConcurrent(children, mapper, {
          ...options,
          concurrency: 2,
        });
      case "stream":
        for await (
          const _ of belay.streamConcurrent(children, mapper, {
            ...options,
            concurrency: 2,
            ordered: plan.ignoresSignal,
          })
        ) {
          if (plan.fails) break;
        }
        return;
      case "retry":
        return belay.retry((context) => (this.partsStarted++, first(context)), {
          ...options,
          attemptTimeout: plan.abortAt,
          minDelay: 5,
          onRetry: ({ error }) => this.arrive(error),
        });
      case "timed":
        return new belay.SimpleTimeLimiter().callWithTimeout(
          first,
          timeout || 1,
          { signal },
        );
      default: {
        const label = `<scope ${this.cleanups.length}>`;
        return belay.taskScope((scope) => {
          const cleanup = { runs: 0 };
          this.cleanups.push(cleanup);
          const inner: Closing = new Set();
          this.scopes.get(callers.at(-1)!)!.push(inner);
          scope.defer(async () => {
            cleanup.runs++;
            this.checkEnded(callers.at(-1)!, "a clean-up ran");
            this.checkClosed(inner);
            const closing = { label };
            const outer = callers.slice(0, -1).flatMap((running) =>
              this.scopes.get(running)!
            );
            outer.forEach((each) => each.add(closing));
            await this.cleanUp(plan).finally(() =>
              outer.forEach((each) => each.delete(closing))
            );
          });
          for (const child of children.slice(1)) {
            this.count("fork");
            const fork = scope.fork(taskOf(child));
            this.clock.schedule(() => fork.cancel(), child.abortAt);
          }
          return first(scope);
        }, { ...options, label });
      }
    }
  }
}

Deno.test("under a watch, each task that starts is reported once, and then leaves the snapshot", async () => {
  let total = 0;
  const property = fc.asyncProperty(
    plans(3),
    fc.nat(),
    (plan, seed) =>
      withVirtualTime(async (clock) => {
        using reported = captureErrors();
        const world = new World(clock);
        const reports: belay.TaskReport[] = [];
        using watch = belay.watchTasks((report) => reports.push(report));
        const { signal, abort } = countingController();
        clock.schedule(abort, plan.abortAt);
        world.reported = reported.list;
        const call = world.call({ ...plan, kind: "scope" }, signal, []).catch(
          world.arrive,
        );

        const count = (kinds: string[]) =>
          reports.filter(({ kind }) => kinds.includes(kind)).length;
        const live = (tasks: belay.TaskInfo[]): belay.TaskInfo[] =>
          tasks.flatMap((task) => [task, ...live(task.children)]);
        for (const ms of [0, 12, 25, 50, 5000]) {
          await belay.sleep(ms);
          // Each call that has been made is either reported or still pending.
          const open = live(watch.snapshot()).filter(({ state }) =>
            state !== "left behind"
          );
          for (const [kind, made] of world.made) {
            assertEquals(
              count([kind]) + open.filter((task) => task.kind === kind).length,
              made,
            );
          }
        }
        await call;
        assertEquals([watch.snapshot(), world.faults], [[], []]);
        // An item or an attempt that is stopped before it starts is reported too.
        const parts = reports.filter(({ kind }) =>
          kind === "item" || kind === "attempt"
        );
        const unstarted = parts.filter(({ outcome, ran }) =>
          outcome !== "succeeded" && ran === 0
        );
        assert(
          world.partsStarted <= parts.length &&
            world.partsStarted >= parts.length - unstarted.length,
        );
        total += reports.length;
      }, { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 300 })),
    [],
  );
  assert(total > 1000, `${total}`);
});

Deno.test("in any tree of owned work, all is waited for, no limit is passed, and no error is lost or doubled", async () => {
  const totals = { errors: 0, reported: 0, leftBehind: 0 };
  const property = fc.asyncProperty(
    plans(4),
    fc.nat(),
    (plan, seed) =>
      withVirtualTime(async (clock) => {
        using reported = captureErrors();
        const world = new World(clock);
        world.reported = reported.list;
        const { signal, abort, count } = countingController();
        clock.schedule(abort, plan.abortAt);
        await world.call(
          { ...plan, kind: "scope", children: [plan, ...plan.children] },
          signal,
          [],
        ).catch(world.arrive);
        assertEquals(count(), 0);

        // What was left behind ends by itself.
        await belay.sleep(5000);
        reported.list.forEach(world.arrive);
        assertEquals(world.faults, []);
        assertEquals(
          [...world.arrivals.values()].filter((count) => count !== 1),
          [],
        );
        assertEquals(world.cleanups.filter(({ runs }) => runs !== 1), []);
        assertEquals([
          clock.pendingCount,
          world.limiter.runningCount,
          world.limiter.queuedCount,
        ], [0, 0, 0]);
        totals.errors += world.arrivals.size;
        totals.reported += reported.list.length;
        totals.leftBehind += world.leftBehind;
      }, { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 600 })),
    [],
  );
  assert(
    Object.values(totals).every((total) => total > 100),
    JSON.stringify(totals),
  );
});
