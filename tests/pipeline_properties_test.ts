// Pipelines of up to three stages, whose handlers retry or wait for a turn at a
// server that has an outage. They are drained, or their source fails, at a
// random moment. No message may be lost, or be set aside for the drain's sake.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import type { FakeScheduledExecutor } from "../testing/mod.ts";
import { checkPlans } from "./_pipelines.ts";
import { captureErrors } from "./_support.ts";
import { errorOf } from "./_tasks.ts";

const { sleep } = belay;

const stages = fc.record({
  via: fc.constantFrom(
    "nothing",
    "retry",
    "slots",
    "permits",
    "upstream",
    "patient upstream",
  ),
  concurrency: fc.integer({ min: 1, max: 6 }),
  ms: fc.nat(12),
  ordered: fc.boolean(),
});
const plans = fc.record({
  stages: fc.array(stages, { minLength: 1, maxLength: 3 }),
  messages: fc.array(
    fc.record({
      gap: fc.nat(3),
      key: fc.nat(3),
      isBad: fc.nat(9).map((n) => n === 5),
    }),
    { minLength: 4, maxLength: 20, size: "max" },
  ),
  /** How long the source takes to open, if it is an asynchronous function. */
  opening: fc.option(fc.nat(8), { freq: 2 }),
  outage: fc.record({ from: fc.nat(30), length: fc.nat(150) }),
  drainAt: fc.option(fc.nat(60), { freq: 3 }),
  drainTimeout: fc.option(fc.integer({ min: 1, max: 80 }), { freq: 3 }),
  failsAfter: fc.option(fc.nat(19), { freq: 2 }),
});
type Plan = typeof plans extends fc.Arbitrary<infer P> ? P : never;
type Stage = Plan["stages"][number];
type Fate = "handled" | "put back" | "bad";
type Work = (context: belay.TaskContext) => Promise<void>;

class Outage extends Error {}
class BadMessage extends Error {}
class SourceFailure extends Error {}

/** Gives the way to a stage's server. Left alone, each rides out any outage. */
function connect(
  { via }: Stage,
  outageLeft: () => number,
): (work: Work, context: belay.TaskContext) => Promise<void> {
  const policy = {
    maxAttempts: Infinity,
    minDelay: 10,
    isRetriable: (error: unknown) => error instanceof Outage,
  };
  const request = (work: Work): Work => async (context) => {
    if (outageLeft() > 0) throw new Outage();
    await work(context);
  };
  if (via === "nothing") return (work, context) => work(context);
  if (via === "retry") {
    return (work, { signal }) =>
      belay.retry(request(work), { ...policy, signal });
  }
  if (via === "slots") {
    const limiter = new belay.ConcurrencyLimiter(1);
    return (work, context) => limiter.run(work, context);
  }
  if (via === "permits") {
    const rate = new belay.RateLimiter(1, 8);
    return (work, context) => rate.acquire(context).then(() => work(context));
  }
  const upstream = new belay.Upstream("server", {
    ...policy,
    concurrency: 2,
    quotas: { requests: { permits: 1, per: 4 } },
    retryAfter: outageLeft,
    ...via === "upstream" ? { breaker: false } : { waitForReady: true },
  });
  return (work, context) => upstream.run(request(work), context);
}

/** Runs the pipeline, and gives what became of each message that was taken. */
async function run(plan: Plan, clock: FakeScheduledExecutor) {
  const { messages, opening, outage, drainAt, failsAfter } = plan;
  const fates: Fate[][] = [];
  const reasons: unknown[] = [];
  const putBack = (n: number) => void fates[n]!.push("put back");
  let [isOpen, hasFailed] = [false, false];

  async function* source({ signal }: belay.TaskContext) {
    isOpen = true;
    try {
      for (const [n, { gap }] of messages.entries()) {
        await sleep(gap, { signal });
        hasFailed = n === failsAfter;
        if (hasFailed) throw new SourceFailure();
        yield fates.push([]) - 1;
      }
    } finally {
      isOpen = false;
    }
  }

  function outageLeft(): number {
    const since = clock.now() - outage.from;
    return since < 0 ? 0 : Math.max(0, outage.length - since);
  }

  function handlerOf(stage: Stage, isLast: boolean) {
    const send = connect(stage, outageLeft);
    return async (n: number, context: belay.TaskContext) => {
      try {
        await send(async (context) => {
          await sleep(stage.ms, context);
          if (isLast && messages[n]!.isBad) throw new BadMessage();
        }, context);
      } catch (error) {
        if (context.signal.aborted) putBack(n);
        throw error;
      }
      if (isLast) fates[n]!.push("handled");
      return n;
    };
  }

  const shutdown = new AbortController();
  if (drainAt !== null) sleep(drainAt).then(() => shutdown.abort());
  const optionsOf = ({ concurrency }: Stage, index: number) => ({
    concurrency,
    onSkipped: putBack,
    ...index === 0 &&
      { drain: shutdown.signal, drainTimeout: plan.drainTimeout ?? Infinity },
  });
  let input: Parameters<typeof belay.forEachConcurrent<number>>[0] =
    opening === null
      ? source
      : (context) => sleep(opening).then(() => source(context));
  const last = plan.stages.at(-1)!;
  for (const [index, stage] of plan.stages.slice(0, -1).entries()) {
    input = belay.streamConcurrent(input, handlerOf(stage, false), {
      ...optionsOf(stage, index),
      ordered: stage.ordered,
      onLateResult: putBack,
    });
  }
  const error = await errorOf(
    belay.forEachConcurrent(input, handlerOf(last, true), {
      ...optionsOf(last, plan.stages.length - 1),
      key: last.ordered ? (n) => messages[n]!.key : undefined,
      onError(error, n) {
        fates[n]!.push("bad");
        reasons.push(error);
      },
    }),
  );
  // The fates are copied now, since a process would exit at this point.
  const outcome = {
    error,
    fates: structuredClone(fates),
    reasons,
    isOpen,
    hasFailed,
  };
  await sleep(100);
  return outcome;
}

Deno.test("however a pipeline drains, each message is handled, put back, or bad in itself", async () => {
  using reported = captureErrors();
  const totals = { drained: 0, timedOut: 0, sourceFailed: 0, bad: 0 };
  async function check(plan: Plan, clock: FakeScheduledExecutor) {
    const { error, fates, reasons, isOpen, hasFailed } = await run(plan, clock);
    const hasTimedOut = error instanceof belay.TimeoutError;
    for (const [n, fate] of fates.entries()) {
      const end = plan.messages[n]!.isBad ? "bad" : "handled";
      const isPutBack = hasTimedOut && fate[0] === "put back";
      assertEquals(fate, [isPutBack ? "put back" : end], `message ${n}`);
    }
    assertEquals(
      reasons.filter((reason) => !(reason instanceof BadMessage)),
      [],
    );
    assertEquals([isOpen, clock.pendingCount], [false, 0]);
    if (hasTimedOut) {
      assert(error.message.endsWith("during a drain"), error.message);
    }
    // The source's error is thrown, or else reported if the limit came first.
    const errors = [
      ...hasTimedOut || error === "no error" ? [] : [error],
      ...reported.list.splice(0),
    ];
    assertEquals(
      errors.map((each) => each instanceof SourceFailure),
      hasFailed ? [true] : [],
    );
    if (hasFailed && !hasTimedOut) assert(error instanceof SourceFailure);

    totals.drained += Number(
      error === "no error" && fates.length < plan.messages.length,
    );
    totals.timedOut += Number(hasTimedOut);
    totals.sourceFailed += Number(
      plan.stages.length > 1 && error instanceof SourceFailure,
    );
    totals.bad += reasons.length;
  }
  await checkPlans(plans, check, totals);
});
