// Pipelines of up to four stages, in which the source fails or a drain starts, and
// items then fail or wait until they are stopped. Any one stage has the drain and its limit.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import type { FakeScheduledExecutor } from "../testing/mod.ts";
import { checkPlans } from "./_pipelines.ts";
import { captureErrors } from "./_support.ts";
import { errorOf } from "./_tasks.ts";

const { sleep } = belay;

const stages = fc.record({
  concurrency: fc.integer({ min: 1, max: 5 }),
  ms: fc.nat(15),
  ordered: fc.boolean(),
  /** How it gets the stage before it. An owned one is given its source's signal. */
  input: fc.constantFrom("direct", "function", "async function", "owned"),
  hangsOn: fc.option(fc.nat(5), { freq: 2 }),
  failsOn: fc.option(fc.nat(5), { freq: 2 }),
});
const plans = fc.record({
  stages: fc.array(stages, { minLength: 1, maxLength: 4 }),
  gaps: fc.array(fc.nat(3), { minLength: 1, maxLength: 6 }),
  sourceFails: fc.nat(3).map((n) => n > 0),
  /** The stage that has `drain`. The number wraps around. */
  drained: fc.nat(11),
  drainAt: fc.integer({ min: 1, max: 100 }),
  drainTimeout: fc.integer({ min: 1, max: 60 }),
});
type Plan = typeof plans extends fc.Arbitrary<infer P> ? P : never;
type Input = Parameters<typeof belay.forEachConcurrent<number>>[0];

/** Runs the pipeline, and gives what its source and its items saw. */
async function run(plan: Plan, clock: FakeScheduledExecutor) {
  /** Each error that the source or an item threw of its own accord. */
  const planted: { error: Error; at: number; stage: number; item: number }[] =
    [];
  /** For each item that left the source, in how many ways it left the pipeline. */
  const exits: number[] = [];
  const exit = (n: number) => void exits[n]!++;
  const skipped = new Set<number>();
  function plant(message: string, stage = NaN, item = NaN): Error {
    planted.push({ error: new Error(message), at: clock.now(), stage, item });
    return planted.at(-1)!.error;
  }

  async function* source({ signal }: belay.TaskContext) {
    for (const gap of plan.gaps) {
      await sleep(gap, { signal });
      yield exits.push(0) - 1;
    }
    if (plan.sourceFails) throw plant("source");
  }

  function handlerOf(index: number) {
    const { ms, hangsOn, failsOn } = plan.stages[index]!;
    return async (n: number, { signal }: belay.TaskContext) => {
      await sleep(n === hangsOn ? Infinity : ms, { signal });
      if (n === failsOn) throw plant(`stage ${index}`, index, n);
      if (index === plan.stages.length - 1) exit(n);
      return n;
    };
  }

  const shutdown = new AbortController();
  const timer = clock.schedule(() => shutdown.abort(), plan.drainAt);
  const optionsOf = (index: number) => ({
    concurrency: plan.stages[index]!.concurrency,
    onSkipped(n: number) {
      skipped.add(n);
      exit(n);
    },
    ...index === plan.drained % plan.stages.length &&
      { drain: shutdown.signal, drainTimeout: plan.drainTimeout },
  });

  function inputOf(index: number): Input {
    if (index === 0) return source;
    const open = (signal?: AbortSignal) =>
      belay.streamConcurrent(inputOf(index - 1), handlerOf(index - 1), {
        ...optionsOf(index - 1),
        ordered: plan.stages[index - 1]!.ordered,
        onLateResult: exit,
        signal,
      });
    const { input } = plan.stages[index]!;
    if (input === "direct") return open();
    if (input === "function") return () => open();
    if (input === "owned") {
      return ({ signal }: belay.TaskContext) => open(signal);
    }
    return () => Promise.resolve(open());
  }

  const last = plan.stages.length - 1;
  const error = await errorOf(
    belay.forEachConcurrent(inputOf(last), handlerOf(last), optionsOf(last)),
  );
  timer.cancel();
  // An item whose failure stopped its stage is not skipped. A later stage throws its
  // error, or reports it if that stage had failed first.
  for (const { error: own, item } of planted) {
    if (Number.isNaN(item)) continue;
    if (own === error || !skipped.has(item)) exit(item);
  }
  return { error, planted, exits, endedAt: clock.now() };
}

Deno.test("a pipeline ends within its drain's limit, and its source's error stands", async () => {
  using reported = captureErrors();
  const totals = { timedOut: 0, stood: 0 };
  async function check(plan: Plan, clock: FakeScheduledExecutor) {
    const { error, planted, exits, endedAt } = await run(plan, clock);
    const ofSource = planted.find(({ error }) => error.message === "source");
    const limit = Math.min(plan.drainAt, ofSource?.at ?? Infinity) +
      plan.drainTimeout;
    const hasTimedOut = error instanceof belay.TimeoutError;
    // The failure of an earlier stage starts the drain too, once it is read.
    const drained = plan.drained % plan.stages.length;
    const earliest = Math.min(
      limit,
      ...planted.filter(({ stage }) => stage < drained)
        .map(({ at }) => at + plan.drainTimeout),
    );
    assert(
      endedAt <= limit && (!hasTimedOut || endedAt >= earliest),
      `${endedAt}`,
    );
    assertEquals([exits, clock.pendingCount], [exits.map(() => 1), 0]);

    // Each error is thrown or reported once, and nothing else is reported.
    const thrown = hasTimedOut || error === "no error" ? [] : [error];
    assertEquals(
      [...thrown, ...reported.list.splice(0)].map(String).sort(),
      planted.map(({ error }) => String(error)).sort(),
    );
    const isFirst = ofSource &&
      planted.every((other) => other === ofSource || other.at > ofSource.at);
    if (isFirst && !hasTimedOut) assertEquals(error, ofSource.error);

    totals.timedOut += Number(
      hasTimedOut && !!ofSource && plan.stages.length > 1,
    );
    totals.stood += Number(!!isFirst && !hasTimedOut && planted.length > 1);
  }
  await checkPlans(plans, check, totals);
});
