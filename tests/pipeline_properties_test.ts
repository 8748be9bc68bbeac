// Pipelines of up to three stages, whose handlers retry or wait for a turn at a
// server that has an outage. Any of their stages are drained or stopped, or their source
// fails, at a random moment. No message may be lost, or be set aside for the drain's
// sake, and only the maps' hooks put any back.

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
  hasDrain: fc.boolean(),
  /** With 0, the messages have no keys. */
  perKey: fc.nat(2),
  ignoresSignal: fc.boolean(),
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
  /** This stage has `drain` in any case. Both numbers wrap around. */
  drained: fc.nat(5),
  stop: fc.option(fc.record({ stage: fc.nat(5), at: fc.nat(80) }), { freq: 2 }),
  failsAfter: fc.option(fc.nat(19), { freq: 2 }),
});
type Plan = typeof plans extends fc.Arbitrary<infer P> ? P : never;
type Stage = Plan["stages"][number];
type Fate = "handled" | "put back" | "bad";
type Work = (context: belay.TaskContext) => Promise<void>;

class Outage extends Error {}
class BadMessage extends Error {}
class SourceFailure extends Error {}
class Stopped extends Error {}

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

  const shutdown = new AbortController();
  if (drainAt !== null) sleep(drainAt).then(() => shutdown.abort());
  const stopper = new AbortController();
  if (plan.stop) sleep(plan.stop.at).then(() => stopper.abort(new Stopped()));
  const faults: string[] = [];

  /** The function and the options of a stage, which check what that stage promises. */
  function setUp(index: number) {
    const { length } = plan.stages;
    const stage = plan.stages[index]!;
    const isLast = index === length - 1;
    const send = connect(stage, outageLeft);
    const keyOf = (n: number) => stage.perKey ? messages[n]!.key : undefined;
    /** The messages in the order in which they came. One that comes too late is not here. */
    const arrived: number[] = [];
    const started = new Set<number>();
    const running = new Set<number>();
    let lastSkipped = 0;

    async function handle(n: number, context: belay.TaskContext) {
      started.add(n);
      if (running.add(n).size > stage.concurrency) faults.push("too many run");
      const ofKey = [...running].filter((other) => keyOf(other) === keyOf(n));
      if (ofKey.length > (stage.perKey || Infinity)) faults.push("past perKey");
      try {
        await send(async (context) => {
          await sleep(stage.ms, stage.ignoresSignal ? {} : context);
          if (isLast && messages[n]!.isBad) {
            throw new BadMessage();
          }
        }, context);
      } finally {
        running.delete(n);
      }
      if (isLast) fates[n]!.push("handled");
      return n;
    }

    const options = {
      concurrency: stage.concurrency,
      key: (n: number) => (arrived.push(n), keyOf(n)),
      perKey: stage.perKey || undefined,
      onSkipped(n: number, { wasStarted }: { wasStarted: boolean }) {
        const place = arrived.includes(n) ? arrived.indexOf(n) : Infinity;
        if (place < lastSkipped) faults.push("skipped out of order");
        if (running.size > 0) faults.push("skipped while items run");
        if (wasStarted !== started.has(n)) faults.push("wrong wasStarted");
        lastSkipped = place;
        putBack(n);
      },
      ...(stage.hasDrain || index === plan.drained % length) &&
        { drain: shutdown.signal, drainTimeout: plan.drainTimeout ?? Infinity },
      ...plan.stop && index === plan.stop.stage % length &&
        { signal: stopper.signal },
    };
    return { handle, options };
  }

  let input: Parameters<typeof belay.forEachConcurrent<number>>[0] =
    opening === null
      ? source
      : (context) => sleep(opening).then(() => source(context));
  for (const [index, stage] of plan.stages.slice(0, -1).entries()) {
    const { handle, options } = setUp(index);
    input = belay.streamConcurrent(input, handle, {
      ...options,
      ordered: stage.ordered,
      onLateResult: putBack,
    });
  }
  const last = setUp(plan.stages.length - 1);
  const error = await errorOf(
    belay.forEachConcurrent(input, last.handle, {
      ...last.options,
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
    faults,
    isOpen,
    hasFailed,
    wasStopped: stopper.signal.aborted,
  };
  await sleep(100);
  return outcome;
}

Deno.test("however a pipeline drains or stops, each message is handled, put back, or bad in itself", async () => {
  using reported = captureErrors();
  const totals = {
    drained: 0,
    drainedLater: 0,
    stopped: 0,
    timedOut: 0,
    sourceFailed: 0,
    bad: 0,
  };
  async function check(plan: Plan, clock: FakeScheduledExecutor) {
    const { error, fates, reasons, faults, isOpen, hasFailed, wasStopped } =
      await run(plan, clock);
    const hasTimedOut = error instanceof belay.TimeoutError;
    for (const [n, fate] of fates.entries()) {
      const end = plan.messages[n]!.isBad ? "bad" : "handled";
      const isPutBack = (hasTimedOut || wasStopped && error !== "no error") &&
        fate[0] === "put back";
      assertEquals(fate, [isPutBack ? "put back" : end], `message ${n}`);
    }
    assertEquals(
      reasons.filter((reason) => !(reason instanceof BadMessage)),
      [],
    );
    assertEquals([faults, isOpen, clock.pendingCount], [[], false, 0]);
    if (hasTimedOut) {
      assert(error.message.endsWith("during a drain"), error.message);
    }
    // The source's error is thrown, or else reported if the limit or a stop came first.
    const errors = [
      ...hasTimedOut || error === "no error" ? [] : [error],
      ...reported.list.splice(0),
    ].filter((each) =>
      !(each instanceof Stopped || each instanceof BadMessage)
    );
    assertEquals(
      errors.map((each) => each instanceof SourceFailure),
      hasFailed ? [true] : [],
    );
    if (hasFailed && !hasTimedOut && !wasStopped) {
      assert(error instanceof SourceFailure);
    }

    const hasDrained = error === "no error" &&
      fates.length < plan.messages.length;
    totals.drained += Number(hasDrained);
    totals.drainedLater += Number(
      hasDrained && plan.drained % plan.stages.length > 0,
    );
    totals.stopped += Number(error instanceof Stopped);
    totals.timedOut += Number(hasTimedOut);
    totals.sourceFailed += Number(
      plan.stages.length > 1 && error instanceof SourceFailure,
    );
    totals.bad += reasons.length;
  }
  await checkPlans(plans, check, totals);
});
