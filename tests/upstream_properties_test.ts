// Random calls on one upstream, with costs, corrections, pauses, failures, aborts
// and deadlines. Half of the runs are on a clock that creeps.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { sleep, Upstream } from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { creep } from "./_creeping.ts";
import { captureErrors, unhandledIn } from "./_support.ts";
import { Busy, retryAfter } from "./_upstreams.ts";

const sometimes = (max: number) =>
  fc.option(fc.nat(max), { nil: Infinity, freq: 2 });

const calls = fc.record({
  gap: fc.nat(15),
  tokens: fc.nat(20),
  trueTokens: fc.option(fc.nat(30), { nil: undefined, freq: 2 }),
  ms: fc.nat(40),
  ignoresSignal: fc.boolean(),
  outcomes: fc.array(fc.constantFrom("fail", "fail", "busy", "bad"), {
    maxLength: 3,
  }),
  timeout: sometimes(400),
  abortAt: sometimes(400),
  waitForReady: fc.boolean(),
});

const settings = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  maxQueued: sometimes(6),
  burst: fc.integer({ min: 1, max: 5 }),
  failures: fc.integer({ min: 1, max: 6 }),
  attemptTimeout: sometimes(40),
  abandon: fc.boolean(),
});

Deno.test("whatever its callers do, an upstream passes no limit, settles each call and leaves no timer", async () => {
  const totals = { attempts: 0, refused: 0, paused: 0, down: 0, up: 0 };
  const property = fc.asyncProperty(
    settings,
    fc.array(calls, { maxLength: 30, size: "max" }),
    fc.nat(),
    ({ burst, failures, ...limits }, plans, seed) =>
      withVirtualTime(async (clock) => {
        if (seed % 2 === 1) creep(clock);
        using reported = captureErrors();
        // A task reads a creeping clock a little after its grant.
        const slop = seed % 2 === 1 ? 0.05 : 1e-9;
        const faults: string[] = [];
        /** Each attempt's start, with its cost as it is known by now. */
        const uses: { time: number; tokens: number }[] = [];
        let [running, bannedUntil] = [0, 0];
        const upstream = new Upstream("shop", {
          ...limits,
          quotas: {
            requests: { permits: 5, per: 100, burst },
            tokens: { permits: 40, per: 150, burst: 4 * burst },
          },
          breaker: { failures, cooldown: 60 },
          minDelay: 5,
          grace: 10,
          isRetriable: (error) => error !== "bad",
          retryAfter(error) {
            if (error instanceof Busy) bannedUntil = clock.now() + error.wait;
            return retryAfter(error);
          },
          onStateChange: ({ state }) => totals[state]++,
        });

        function checkStart(tokens: number) {
          const use = { time: clock.now(), tokens };
          const since = (per: number) =>
            uses.filter(({ time }) => use.time - time < per - slop);
          uses.push(use);
          if (++running > limits.concurrency) faults.push("too many run");
          if (use.time < bannedUntil) faults.push("a pause was ignored");
          if (since(100).length > 5) faults.push("too many requests");
          if (
            tokens > 0 &&
            since(150).reduce((sum, { tokens }) => sum + tokens, 0) > 40
          ) faults.push("too many tokens");
          return use;
        }

        const settled = [];
        for (const plan of plans) {
          await sleep(plan.gap);
          const controller = new AbortController();
          const abort = clock.schedule(
            () => controller.abort("left"),
            plan.abortAt,
          );
          const call = upstream.run(async ({ signal, attempt, setCost }) => {
            const use = checkStart(plan.tokens);
            try {
              await sleep(plan.ms, plan.ignoresSignal ? {} : { signal });
              if (plan.trueTokens !== undefined) {
                setCost({ tokens: use.tokens = plan.trueTokens });
              }
              const outcome = plan.outcomes[attempt - 1];
              if (outcome && !signal.aborted) {
                throw outcome === "busy" ? new Busy(70) : outcome;
              }
            } finally {
              running--;
            }
          }, {
            ...plan,
            cost: { tokens: plan.tokens },
            signal: controller.signal,
          });
          if (upstream.status().queued > limits.maxQueued) {
            faults.push("too many wait");
          }
          settled.push(
            call.catch((error) => {
              if (error.name === "RejectedError") totals.refused++;
              else if (error instanceof TypeError) faults.push(error.stack!);
            }).finally(() => abort.cancel()),
          );
        }
        await Promise.all(settled);
        if (running === 0) assertEquals(clock.pending(), []);
        await sleep(50);
        const { running: held, queued } = upstream.status();
        assertEquals([faults, held, queued, clock.pendingCount], [[], 0, 0, 0]);
        assertEquals(
          reported.list.filter((error) =>
            !/left behind|^fail|^bad|429/.test(`${error}`)
          ),
          [],
        );
        totals.attempts += uses.length;
      }, { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 300 })),
    [],
  );
  assert(
    Object.values(totals).every((total) => total > 50),
    JSON.stringify(totals),
  );
});
