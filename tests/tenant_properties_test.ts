// Random calls and streams on one upstream, with keys, priorities and drains, and
// with readers that stall or leave. Half of the runs are on a clock that creeps.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { sleep, Upstream, type UpstreamContext } from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { redisStore } from "../upstream/redis/mod.ts";
import { creep } from "./_creeping.ts";
import { captureErrors, unhandledIn } from "./_support.ts";
import { Busy, fullest, retryAfter } from "./_upstreams.ts";

const sometimes = (max: number) =>
  fc.option(fc.nat(max), { nil: Infinity, freq: 2 });
const keys = fc.constantFrom(undefined, "a", "b", "c");
const priorities = fc.constantFrom(0, 0, 1, -1);

const calls = fc.record({
  gap: fc.nat(15),
  key: keys,
  priority: priorities,
  tokens: fc.nat(20),
  refund: fc.nat(20),
  isStream: fc.boolean(),
  chunkGaps: fc.array(fc.nat(30), { maxLength: 4 }),
  /** For each attempt, after how many chunks it fails, and how. */
  faults: fc.array(fc.tuple(fc.nat(2), fc.constantFrom("fail", "busy")), {
    maxLength: 2,
  }),
  readerGap: fc.oneof(fc.nat(5), fc.nat(200)),
  leaveAfter: sometimes(3),
  timeout: sometimes(600),
  abortAt: sometimes(600),
  drains: fc.boolean(),
  waitForReady: fc.boolean(),
});

const settings = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  perKey: fc.constantFrom(Infinity, 1, 2),
  maxQueued: sometimes(6),
  failures: fc.integer({ min: 1, max: 9 }),
  attemptTimeout: sometimes(60),
  drainAt: fc.nat(500),
});

const QUOTAS = {
  requests: { permits: 3, per: 100, burst: 2 },
  tokens: { permits: 40, per: 150 },
};

Deno.test("with keys, priorities, streams and drains, no limit is passed, no chunk is repeated and nothing is left open", async () => {
  const totals = { chunks: 0, retries: 0, left: 0, refused: 0, drained: 0 };
  const property = fc.asyncProperty(
    settings,
    fc.array(calls, { maxLength: 30, size: "max" }),
    fc.nat(),
    ({ failures, drainAt, ...limits }, plans, seed) =>
      withVirtualTime(async (clock) => {
        if (seed % 2 === 1) creep(clock);
        using reported = captureErrors();
        const faults: string[] = [];
        const uses: { key?: string | undefined; time: number; cost: number }[] =
          [];
        const bans = new Map<unknown, number>();
        const open: (string | undefined)[] = [];
        const drain = new AbortController();
        const draining = clock.schedule(() => drain.abort(), drainAt);
        const upstream = new Upstream("shop", {
          maxAttempts: 3,
          ...limits,
          quotas: QUOTAS,
          breaker: { failures, cooldown: 60 },
          minDelay: 5,
          retryAfter(error) {
            if (error instanceof Busy) {
              bans.set(error.cause, clock.now() + error.wait);
            }
            return retryAfter(error);
          },
        });

        async function play(plan: typeof plans[number]) {
          const { key, tokens } = plan;
          // A hand-made iterator, since a generator would hide a second `return`.
          function source(
            { signal, attempt, setCost }: UpstreamContext<"tokens">,
          ) {
            const use = { key, time: clock.now(), cost: tokens };
            uses.push(use);
            if (attempt > 1) totals.retries++;
            if (open.push(key) > limits.concurrency) {
              faults.push("too many are open");
            }
            if (
              key && open.filter((each) => each === key).length > limits.perKey
            ) faults.push("a key has too many open");
            if (use.time < (bans.get(key) ?? 0)) {
              faults.push("a pause was ignored");
            }
            if (plan.drains && drain.signal.aborted) {
              faults.push("a drain was ignored");
            }
            let [count, isClosed] = [0, false];
            function close() {
              if (isClosed) faults.push("closed twice");
              isClosed = true;
              open.splice(open.indexOf(key), 1);
              setCost({ tokens: use.cost = Math.max(0, tokens - plan.refund) });
              return { done: true as const, value: undefined };
            }
            const [failAt, fault] = plan.faults[attempt - 1] ?? [];
            const iterator = {
              [Symbol.asyncIterator]: () => iterator,
              return: () => Promise.resolve(close()),
              async next() {
                await sleep(plan.chunkGaps[count] ?? 0, { signal });
                signal.throwIfAborted();
                if (count !== failAt && count < plan.chunkGaps.length) {
                  return { done: false as const, value: count++ };
                }
                const end = close();
                if (count !== failAt) return end;
                throw fault === "busy"
                  ? Object.assign(new Busy(70), { cause: key })
                  : fault;
              },
            };
            return iterator;
          }

          const controller = new AbortController();
          const abort = clock.schedule(
            () => controller.abort("left"),
            plan.abortAt,
          );
          const options = {
            key,
            priority: plan.priority,
            timeout: plan.timeout,
            waitForReady: plan.waitForReady,
            cost: { tokens },
            signal: controller.signal,
            drain: plan.drains ? drain.signal : undefined,
          };
          try {
            if (!plan.isStream) {
              return await upstream.run(async (context) => {
                const iterator = source(context);
                await iterator.next().then(
                  ({ done }) => void (done || iterator.return()),
                  (
                    error,
                  ) => (context.signal.aborted && iterator.return(),
                    Promise.reject(error)),
                );
              }, options);
            }
            let expected = 0;
            for await (const chunk of await upstream.stream(source, options)) {
              totals.chunks++;
              if (chunk !== expected++) {
                faults.push("a chunk was repeated or lost");
              }
              if (expected > plan.leaveAfter) return void totals.left++;
              await sleep(plan.readerGap);
            }
            if (expected !== plan.chunkGaps.length) {
              faults.push("a stream ended early");
            }
          } catch (error) {
            if (/drained/.test(`${error}`)) totals.drained++;
            else if (/Rejected/.test(`${error}`)) totals.refused++;
            else if (!/^(fail|left|Error: 429|TimeoutError)/.test(`${error}`)) {
              faults.push(`${error}`);
            }
          } finally {
            abort.cancel();
          }
        }

        const settled = [];
        for (const plan of plans) {
          await sleep(plan.gap);
          settled.push(play(plan));
          const queued = plans.map(({ key }) =>
            key ? upstream.status(key).queued : 0
          );
          if (Math.max(...queued) > limits.maxQueued) {
            faults.push("too many wait");
          }
        }
        await Promise.all(settled);
        draining.cancel();
        for (const key of new Set(plans.map(({ key }) => key))) {
          const own = uses.filter((use) => use.key === key);
          if (fullest(own, 149.9) > 40) faults.push("too many tokens");
          if (fullest(own.map(({ time }) => ({ time, cost: 1 })), 99.9) > 3) {
            faults.push("too many requests");
          }
        }
        const { running, queued } = upstream.status();
        assertEquals([faults, open.length, running, queued, clock.pending()], [
          [],
          0,
          0,
          0,
          [],
        ]);
        assertEquals(
          reported.list.filter((error) => !/^fail|429/.test(`${error}`)),
          [],
        );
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

Deno.test("the highest priority goes first, equal ones go in order, and keys take turns", async () => {
  const call = fc.record({ key: keys, priority: priorities, ms: fc.nat(9) });
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 3 }),
    fc.array(call, { maxLength: 60, size: "max" }),
    (concurrency, plans) =>
      withVirtualTime(async () => {
        const upstream = new Upstream("shop", { concurrency });
        const waiting: (typeof plans[number] & { passedBy: unknown[] })[] = [];
        await Promise.all(plans.map((plan) => {
          const entry = { ...plan, passedBy: [] as unknown[] };
          waiting.push(entry);
          return upstream.run(() => {
            const equals = waiting.filter(({ priority }) =>
              priority >= plan.priority
            );
            assert(equals.every(({ priority }) => priority === plan.priority));
            const fronts = equals.filter((each) =>
              each === equals.find(({ key }) => key === each.key)
            );
            assert(fronts.includes(entry));
            // No key starts twice while the front of another waits.
            for (const other of fronts.filter((each) => each !== entry)) {
              assert(!other.passedBy.includes(plan.key));
              other.passedBy.push(plan.key);
            }
            waiting.splice(waiting.indexOf(entry), 1);
            return sleep(plan.ms);
          }, { key: plan.key, priority: plan.priority, maxAttempts: 1 });
        }));
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

Deno.test("while callers wait, each key's quota is used, whatever the other keys do", async () => {
  const tenant = fc.record({
    cost: fc.integer({ min: 1, max: 20 }),
    factor: fc.integer({ min: 1, max: 4 }),
    ms: fc.nat(40),
    priority: priorities,
  });
  const property = fc.asyncProperty(
    fc.array(tenant, { minLength: 1, maxLength: 3 }),
    fc.integer({ min: 1, max: 400 }),
    fc.boolean(),
    (tenants, burst, creeps) =>
      withVirtualTime(async (clock) => {
        if (creeps) creep(clock);
        const upstream = new Upstream("shop", {
          quotas: { tokens: { permits: 400, per: 1000, burst } },
          retryAfter,
        });
        const banned = upstream.run(() => Promise.reject(new Busy(9000)), {
          key: "banned",
        }).catch(() => {});
        await Promise.all(
          tenants.map(async ({ cost, factor, ms, priority }, i) => {
            const [count, starts] = [
              Math.min(300, Math.ceil(2000 / cost)),
              [] as number[],
            ];
            await Promise.all(Array.from({ length: count }, () =>
              upstream.run(async ({ setCost }) => {
                starts.push(clock.now());
                await sleep(ms);
                setCost({ tokens: cost });
              }, { key: `${i}`, priority, cost: { tokens: factor * cost } })));
            // A call holds its cost for a period, and the rest of its estimate while it
            // runs. The next estimate must fit as well. The first calls have no refunds yet.
            const held = cost * 1002 + (factor - 1) * cost * (ms + 2);
            const best = count * held / (400 - factor * cost) + 5 * (ms + 2);
            assert(starts.at(-1)! <= best, `${starts.at(-1)} > ${best}`);
            assert(
              fullest(starts.map((time) => ({ time, cost })), 999.9) <= 400,
            );
          }),
        );
        await banned;
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

/** A store that grants every turn at once, keeps the pauses, and tells whose turns it is asked for. */
function generousStore(
  now: () => number,
  onAsk: (key: string | undefined, turns: number) => void,
) {
  const pauseEnds = new Map<string, number>();
  return redisStore((command, name) => {
    const { asks, pause } = JSON.parse(command.at(-1)!);
    if (asks.length > 0) onAsk(/,"(\w)"]$/.exec(name)?.[1], asks.length);
    pauseEnds.set(name, Math.max(pauseEnds.get(name) ?? 0, now() + pause));
    const left = pauseEnds.get(name)! - now();
    const turns = left > 0 ? [] : asks.flatMap(() => [0, 1]);
    return Promise.resolve([1, left, 0, 0, ...turns]);
  });
}

Deno.test("no key passes perKey, and no slot is idle while a call could use it", async () => {
  const call = fc.record({
    gap: fc.nat(4),
    key: keys,
    priority: priorities,
    ms: fc.integer({ min: 1, max: 40 }),
    isStream: fc.boolean(),
    pause: fc.oneof(
      fc.constant(0),
      fc.constant(0),
      fc.integer({ min: 1, max: 30 }),
    ),
    abortAt: sometimes(80),
  });
  const totals = { capped: 0, paused: 0, asked: 0 };
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 6 }),
    fc.integer({ min: 1, max: 3 }),
    fc.boolean(),
    fc.array(call, { maxLength: 30, size: "max" }),
    (concurrency, perKey, hasStore, plans) =>
      withVirtualTime(async (clock) => {
        // The test keeps its own books, and asks the upstream nothing.
        const [waiting, running] = [
          new Set<typeof plans[0]>(),
          new Set<typeof plans[0]>(),
        ];
        const pauseEnds = new Map<unknown, number>();
        const faults: string[] = [];
        const roomOf = (key: string | undefined) =>
          key === undefined
            ? Infinity
            : perKey - [...running].filter((each) => each.key === key).length;
        const upstream = new Upstream("shop", {
          concurrency,
          perKey,
          maxAttempts: 1,
          breaker: false,
          retryAfter,
          ...hasStore && {
            quotas: { requests: { permits: 1000, per: 60_000, burst: 1000 } },
            store: generousStore(() => clock.now(), (key, turns) => {
              totals.asked++;
              if (turns > roomOf(key)) {
                faults.push("too many turns were asked for");
              }
            }),
          },
        });

        async function play(plan: typeof plans[0]) {
          const { key, priority } = plan;
          async function* work({ signal }: UpstreamContext) {
            waiting.delete(plan);
            running.add(plan);
            if (roomOf(key) < 0 || running.size > concurrency) {
              faults.push("too many run");
            }
            try {
              if (plan.isStream) yield;
              await sleep(plan.ms, { signal });
            } finally {
              running.delete(plan);
            }
            if (plan.pause === 0 || plan.isStream) return;
            pauseEnds.set(
              key,
              Math.max(pauseEnds.get(key) ?? 0, clock.now() + plan.pause),
            );
            throw new Busy(plan.pause);
          }
          const leave = new AbortController();
          const leaving = clock.schedule(
            () => leave.abort("left"),
            plan.abortAt,
          );
          const options = { key, priority, signal: leave.signal };
          waiting.add(plan);
          try {
            if (plan.isStream) {
              for await (const _ of await upstream.stream(work, options));
            } else {await upstream.run((context) =>
                work(context).next(), options);}
          } catch (error) {
            if (error !== "left" && !(error instanceof Busy)) {
              faults.push(`${error}`);
            }
          }
          waiting.delete(plan);
          leaving.cancel();
        }

        let [at, isOver] = [0, false];
        const all = Promise.all(
          plans.map((plan) =>
            sleep(at += plan.gap).then(() => play({ ...plan }))
          ),
        ).then(() => isOver = true);
        // All that happens does so at whole milliseconds, so this looks in between.
        for (await sleep(0.5); !isOver && faults.length === 0; await sleep(1)) {
          if (running.size === concurrency) continue;
          for (const { key } of waiting) {
            if (roomOf(key) === 0) totals.capped++;
            else if (clock.now() < (pauseEnds.get(key) ?? 0)) totals.paused++;
            else faults.push(`a slot is idle at ${clock.now()}`);
          }
        }
        assertEquals(faults, []);
        await all;
      }),
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
  assert(
    Object.values(totals).every((total) => total > 200),
    JSON.stringify(totals),
  );
});
