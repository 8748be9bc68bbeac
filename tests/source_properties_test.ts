// Every kind of source under every kind of map, ended in every way at a random
// moment. Nothing may vanish.

import { Readable } from "node:stream";
import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { captureErrors, unhandledIn } from "./_support.ts";

const { sleep } = belay;
const KINDS = [
  "array",
  "generator",
  "async",
  "function",
  "async function",
  "node",
  "web",
  "own",
] as const;
const ENDINGS = [
  "none",
  "abort",
  "drain",
  "drain too slowly",
  "timeout",
  "item",
  "source",
  "source, then items",
  "break",
] as const;

const plans = fc.record({
  kind: fc.constantFrom(...KINDS),
  map: fc.constantFrom("map", "stream", "forEach"),
  ending: fc.constantFrom(...ENDINGS),
  /** When it ends: a time, or an item's number. With 0 it may never start. */
  at: fc.nat(14),
  concurrency: fc.integer({ min: 1, max: 4 }),
  buffer: fc.integer({ min: 1, max: 3 }),
  ordered: fc.boolean(),
  items: fc.array(
    fc.record({
      gap: fc.nat(3),
      ms: fc.nat(6),
      key: fc.nat(2),
      deaf: fc.boolean(),
    }),
    { minLength: 1, maxLength: 16, size: "max" },
  ),
});
type Plan = typeof plans extends fc.Arbitrary<infer P> ? P : never;

class Planted extends Error {}
class Later extends Error {}

/** A source of the items' numbers, which notes what it gives and when it closes. */
class Witness {
  readonly given: number[] = [];
  closes = 0;
  isOpen = false;
  /** Whether it has failed, and the map has had the time to hear of that. */
  hasFailed = false;
  readonly plan: Plan;

  constructor(plan: Plan) {
    this.plan = plan;
  }

  failsAt(n: number) {
    const { ending, at, items } = this.plan;
    if (ending === "source, then items") return n === at % items.length;
    return ending === "source" && n === at;
  }

  fail() {
    sleep(3).then(() => this.hasFailed = true);
    return new Planted();
  }

  give(n: number) {
    if (this.failsAt(n)) throw this.fail();
    this.given.push(n);
    return n;
  }

  async close() {
    this.closes++;
    await sleep(2);
    this.isOpen = false;
  }

  *sync() {
    this.isOpen = true;
    try {
      for (const n of this.plan.items.keys()) yield this.give(n);
    } finally {
      this.closes++;
      this.isOpen = false;
    }
  }

  async *async() {
    this.isOpen = true;
    try {
      for (const [n, { gap }] of this.plan.items.entries()) {
        await sleep(gap);
        yield this.give(n);
      }
    } finally {
      await this.close();
    }
  }

  /** Streams hold items back, so an item counts as given once it is read. */
  node() {
    const { items } = this.plan;
    let n = 0;
    const stream = new Readable({
      objectMode: true,
      read: () =>
        void sleep(items[n]?.gap ?? 0).then(() =>
          stream.push(n < items.length ? n++ : null)
        ),
      destroy: (error, done) => void this.close().then(() => done(error)),
    });
    const read = stream.read.bind(stream);
    stream.read = (size) => {
      const item = read(size);
      if (item === null) return null;
      if (!this.failsAt(item)) return this.give(item);
      stream.destroy(this.fail());
      return null;
    };
    this.isOpen = true;
    return stream;
  }

  web() {
    const { items } = this.plan;
    let n = 0;
    this.isOpen = true;
    return new ReadableStream<number>({
      pull: async (controller) => {
        await sleep(items[n]?.gap ?? 0);
        if (this.closes > 0) return;
        try {
          if (n < items.length) return controller.enqueue(this.give(n++));
          controller.close();
        } catch (error) {
          controller.error(error);
        }
        this.isOpen = false;
      },
      cancel: () => this.close(),
    }, { highWaterMark: 0 });
  }

  make(
    onLost: (n: number) => void,
  ): belay.Source<number> | (() => PromiseLike<Readable>) {
    const { kind, items } = this.plan;
    if (kind === "array") {
      // An array cannot say what it has given, so its elements do.
      const get = (n: number) => ({ get: () => this.give(n) });
      return items.reduce(
        (array, _, n) => Object.defineProperty(array, n, get(n)),
        [] as number[],
      );
    }
    if (kind === "generator") return this.sync();
    if (kind === "async") return this.async();
    if (kind === "function") return () => this.async();
    if (kind === "async function") {
      return () => {
        const stream = this.node();
        return sleep(items[0]!.ms).then(() => stream);
      };
    }
    if (kind === "node") return this.node();
    if (kind === "web") return this.web();
    return belay.streamConcurrent(
      () => this.async(),
      (n) => sleep(1).then(() => n),
      {
        concurrency: 2,
        onSkipped: onLost,
        onLateResult: onLost,
      },
    );
  }
}

/** Runs a plan, and gives the errors that must have gone to the error handler. */
async function check(plan: Plan, totals: Record<string, number>) {
  const { kind, map, ending, at, concurrency, buffer, items } = plan;
  const witness = new Witness(plan);
  const [started, skipped, upstream, values, delivered, late] = Array.from({
    length: 6,
  }, () => [] as number[]) as [
    number[],
    number[],
    number[],
    number[],
    number[],
    number[],
  ];
  const running = new Set<number>();
  const faults: string[] = [];
  const controller = new AbortController();
  const drains = ending.startsWith("drain") && map !== "map";
  // A stream of ours that has no `drain` tells of its failure only when it is read.
  const failsLater = ending === "source, then items" && map !== "map" &&
    kind !== "own";
  const later: Later[] = [];
  const ends = ending === "abort" || drains;
  if (ends && at === 0) controller.abort();
  else if (ends) sleep(at).then(() => controller.abort());
  let [pendingSkips, wasStopped] = [0, false];

  async function work(n: number, { signal }: belay.TaskContext) {
    const { ms, key, deaf } = items[n]!;
    const sameKey = (other: number) =>
      map === "forEach" && items[other]!.key === key;
    if (
      started.some((other) =>
        sameKey(other) && (other > n || running.has(other))
      )
    ) faults.push("out of order");
    started.push(n);
    if (running.add(n).size > concurrency) faults.push("too many run");
    const released = map === "stream"
      ? delivered.length + 1
      : started.length - running.size;
    const held = witness.given.length - released;
    if (kind !== "own" && held > concurrency + (map === "map" ? 0 : buffer)) {
      faults.push("too many are held");
    }
    try {
      await sleep(ms, deaf ? {} : { signal });
      if (ending === "item" && n === at) throw new Planted();
      if (failsLater && witness.hasFailed) {
        later.push(new Later());
        throw later.at(-1);
      }
      values.push(n);
      return n;
    } finally {
      wasStopped ||= signal.aborted;
      running.delete(n);
    }
  }

  async function run({ signal, defer }: belay.Scope) {
    defer(() => {
      if (running.size > 0) faults.push("items still run");
      // An iterator that is not the call's own may be blocked, and is not waited for.
      if (kind !== "async" && witness.isOpen) {
        faults.push("the source is still open");
      }
      if (kind !== "async" && pendingSkips > 0) {
        faults.push("onSkipped still runs");
      }
    });
    const source = witness.make((n) => upstream.push(n));
    const options = {
      concurrency,
      buffer,
      signal: ending === "abort" ? controller.signal : signal,
      timeout: ending === "timeout" ? at : Infinity,
      drain: drains || failsLater ||
          ending === "source" && plan.ordered && map !== "map"
        ? controller.signal
        : undefined,
      drainTimeout: ending === "drain too slowly" ? 2 : Infinity,
      onSkipped: (
        n: number,
      ) => (pendingSkips++,
        skipped.push(n),
        sleep(3).then(() => pendingSkips--)),
      onLateResult: (value: number, index: number) =>
        late.push(value === index ? value : NaN),
    };
    if (map === "map") {
      return void delivered.push(
        ...await belay.mapConcurrent(source, work, options),
      );
    }
    if (map === "forEach") {
      return await belay.forEachConcurrent(source, work, {
        ...options,
        key: (n) => items[n]!.key,
      });
    }
    const stream = belay.streamConcurrent(source, work, {
      ...options,
      ordered: plan.ordered,
    });
    if (ending === "break" && at === 0) await stream.return();
    for await (const value of stream) {
      delivered.push(value);
      await sleep(items[value]!.gap);
      if (ending === "break" && delivered.length === at) break;
    }
  }

  const error = await belay.taskScope(run).then(
    () => undefined,
    (error) => error,
  );
  await sleep(100);
  const sorted = (list: number[]) => [...list].sort((a, b) => a - b);
  assertEquals(faults, []);
  assertEquals(sorted([...started, ...skipped, ...upstream]), witness.given);
  assertEquals(skipped, sorted(skipped));
  if (map !== "forEach") {
    assertEquals(sorted([...delivered, ...late]), sorted(values));
  }
  assertEquals([witness.closes <= 1, witness.isOpen], [true, false]);
  assert(
    !error || error instanceof Planted ||
      /^(Abort|Timeout)Error$/.test(error.name),
    error?.stack,
  );
  if (ending === "drain" && drains || ending === "none") {
    assertEquals([error, skipped, late, wasStopped], [
      undefined,
      [],
      [],
      false,
    ]);
  }
  if (ending === "none") assertEquals(started.length, items.length);
  if ((ending === "item" || ending.startsWith("source")) && at < items.length) {
    assert(error instanceof Planted);
  }
  totals.skipped! += skipped.length;
  totals.late! += late.length;
  totals.drained! += Number(drains && started.length < items.length);
  totals.later! += later.length;
  return later;
}

Deno.test("however a map ends, each item and each value goes to exactly one place", async () => {
  using reported = captureErrors();
  const totals = { skipped: 0, late: 0, drained: 0, later: 0 };
  const property = fc.asyncProperty(
    plans,
    fc.nat(),
    (plan, seed) =>
      withVirtualTime(async (clock) => {
        const later = await check(plan, totals);
        assertEquals([clock.pendingCount, reported.list.splice(0)], [0, later]);
      }, { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 1500 })),
    [],
  );
  const { later, ...common } = totals;
  assert(
    Object.values(common).every((total) => total > 100) && later > 10,
    JSON.stringify(totals),
  );
});
