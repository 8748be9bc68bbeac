// Random graphs of services that own retries, maps and timed calls, stopped at
// random moments.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { captureErrors, unhandledIn } from "./_support.ts";
import { abortAfter } from "./_tasks.ts";

/** Longer than any grace, and than any wait of a plan. */
const STUCK_FOR = 200_000;

interface CallPlan {
  kind: "retry" | "map" | "timed";
  isAwaited: boolean;
  timeout: number;
  grace: number | undefined;
  ms: number;
  rollback: number;
  fails: boolean;
  ignoresSignal: boolean;
  inner: CallPlan | undefined;
}

const steps = (max: number) => fc.nat(max).map((n) => 10 * n);
const rarely = fc.nat(4).map((n) => n === 0);

function callPlans(depth: number): fc.Arbitrary<CallPlan> {
  return fc.record({
    kind: fc.constantFrom("retry", "map", "timed"),
    isAwaited: fc.boolean(),
    timeout: fc.constantFrom(30, 100, 1e6, 1e6),
    grace: fc.constantFrom(undefined, undefined, 20),
    ms: steps(30),
    rollback: steps(5),
    fails: rarely,
    ignoresSignal: rarely,
    inner: depth === 0
      ? fc.constant(undefined)
      : fc.option(callPlans(depth - 1), { nil: undefined, freq: 2 }),
  });
}

const servicePlans = fc.record({
  host: fc.constantFrom("start", "run", "iteration", "supervised"),
  calls: fc.array(callPlans(1), { minLength: 1, maxLength: 3 }),
  /** Which of the earlier services it needs. */
  needs: fc.array(fc.boolean(), { minLength: 3, maxLength: 3 }),
  iterationTimeout: fc.constantFrom(undefined, 40),
  onError: fc.constantFrom("fail" as const, "continue" as const),
});
type ServicePlan = typeof servicePlans extends fc.Arbitrary<infer T> ? T
  : never;

class Planted extends Error {}

/** The tasks that are running, and what has been seen of them. */
class World {
  readonly running = new Set<{ label: string; service: number }>();
  readonly faults: string[] = [];
  readonly reported: unknown[];
  readonly seen = { rollbacks: 0, leftBehind: 0, cleanups: 0 };
  #count = 0;

  constructor(reported: unknown[]) {
    this.reported = reported;
  }

  call(plan: CallPlan, service: number, signal: AbortSignal) {
    const label = `<${this.#count++}>`;
    const task = (context: belay.TaskContext) =>
      this.#work(plan, { label, service }, context.signal);
    Object.defineProperty(task, "name", { value: label });
    const { timeout, grace } = plan;
    const options = { signal, label, timeout, grace };
    const call: PromiseLike<unknown> = plan.kind === "retry"
      ? belay.retry(task, { ...options, minDelay: 10 })
      : plan.kind === "map"
      ? belay.forEachConcurrent([1, 2, 3], (_, context) => task(context), {
        ...options,
        concurrency: 2,
      })
      : new belay.SimpleTimeLimiter().callWithTimeout(task, timeout, {
        signal,
      });
    return plan.isAwaited ? call : void call.then(undefined, () => {});
  }

  async #work(
    plan: CallPlan,
    task: { label: string; service: number },
    signal: AbortSignal,
  ) {
    this.running.add(task);
    try {
      if (plan.inner) await this.call(plan.inner, task.service, signal);
      if (plan.ignoresSignal) await belay.sleep(STUCK_FOR);
      else await belay.sleep(plan.ms, { signal });
      if (plan.fails) throw new Planted();
    } finally {
      await belay.sleep(plan.rollback);
      if (signal.aborted) this.seen.rollbacks++;
      this.running.delete(task);
    }
  }

  /** A clean-up of what the tasks of the `served` services use. */
  cleanUp(served: Set<number>): void {
    this.seen.cleanups++;
    const reports = this.reported.map(String)
      .filter((text) => text.endsWith("left behind"));
    for (const { label, service } of this.running) {
      if (!served.has(service)) continue;
      if (reports.some((text) => text.includes(label))) this.seen.leftBehind++;
      else this.faults.push(`A clean-up ran under ${label} of ${service}`);
    }
  }

  newService(plan: ServicePlan, index: number, served: Set<number>) {
    const cleanUp = () => this.cleanUp(served);
    const work = ({ signal }: belay.ServiceContext) =>
      Promise.all(plan.calls.map((call) => this.call(call, index, signal)));
    // A service that gives up on its stop would let its dependencies close early.
    const options = { name: `service ${index}`, stopTimeout: Infinity };
    const hooked = () =>
      belay.createService({
        ...options,
        start(context) {
          context.defer(cleanUp);
          if (plan.host === "start") return work(context);
        },
        ...plan.host !== "start" && { run: work },
        stop: cleanUp,
      });
    if (plan.host === "supervised") {
      return belay.supervise(hooked, { minDelay: 10 });
    }
    if (plan.host !== "iteration") return hooked();
    const { iterationTimeout, onError } = plan;
    return new class extends belay.AbstractScheduledService {
      protected runOneIteration = work;
      protected override shutDown = cleanUp;
    }({ ...options, fixedDelay: 10, iterationTimeout, onError });
  }
}

/** Each service with those that it needs, and with all that it serves. */
function toGraph(plans: ServicePlan[]) {
  const needs = plans.map(({ needs }, index) =>
    [...plans.keys()].filter((other) => other < index && needs[other])
  );
  const served = plans.map((_, index) => new Set([index]));
  for (let index = plans.length - 1; index > 0; index--) {
    for (const need of needs[index]!) {
      for (const each of served[index]!) served[need]!.add(each);
    }
  }
  return { needs, served };
}

Deno.test("no clean-up runs before the work that it serves has ended or been reported as left behind", async () => {
  const totals = { rollbacks: 0, leftBehind: 0, cleanups: 0 };
  const property = fc.asyncProperty(
    fc.array(servicePlans, { minLength: 1, maxLength: 4 }),
    steps(30),
    fc.integer(),
    (plans, stopAt, seed) =>
      withVirtualTime(async (clock) => {
        using reported = captureErrors();
        const world = new World(reported.list);
        const { needs, served } = toGraph(plans);
        // A service that ends by itself closes under the others, so it serves
        // them only once the manager has asked it to stop.
        const serves = plans.map((_, index) => new Set([index]));
        const services = plans.map((plan, index) =>
          world.newService(plan, index, serves[index]!)
        );
        services.forEach((service, index) =>
          service.addListener({
            stopping: () =>
              served[index]!.forEach((each) => serves[index]!.add(each)),
          })
        );
        const manager = new belay.ServiceManager(services, {
          dependencies: needs.map((
            list,
            index,
          ) => [services[index]!, list.map((need) => services[need]!)]),
        });
        await belay.runServices(manager, {
          signal: abortAfter(stopAt),
          signals: [],
          stopTimeout: Infinity,
        });
        // No grace is longer than 10 s, and a wait lasts at most two of them.
        assert(clock.now() <= stopAt + plans.length * 21_000, `${clock.now()}`);

        // What was left behind ends by itself.
        await belay.sleep(3 * STUCK_FOR);
        assertEquals(
          [world.faults, world.running.size, clock.pendingCount],
          [[], 0, 0],
        );
        totals.rollbacks += world.seen.rollbacks;
        totals.leftBehind += world.seen.leftBehind;
        totals.cleanups += world.seen.cleanups;
      }, { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 300 })),
    [],
  );
  assert(
    Object.values(totals).every((total) => total > 100),
    JSON.stringify(totals),
  );
});
