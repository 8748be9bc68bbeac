// Every kind of source under every kind of map, ended in every way at a random
// moment. Each item that left the source must be finished, failed or skipped, once.

import { EventEmitter, on } from "node:events";
import { Readable } from "node:stream";
import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import * as belay from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { captureErrors, unhandledIn } from "./_support.ts";
import { errorOf } from "./_tasks.ts";

const { sleep } = belay;
const KINDS = [
  "array",
  "generator",
  "async",
  "function",
  "async function",
  "node",
  "events",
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

/** How an item works. The last two outlast a grace: the map's, or their own call's. */
const WAYS = [
  ...Array<"uses its signal">(4).fill("uses its signal"),
  ...Array<"ignores">(2).fill("ignores"),
  "is stuck",
  "leaves work behind",
] as const;
const GRACE = 40;

const plans = fc.record({
  kind: fc.constantFrom(...KINDS),
  map: fc.constantFrom("map", "stream", "forEach"),
  ending: fc.constantFrom(...ENDINGS),
  /** When it ends: a time, or an item's number. With 0 it may never start. */
  at: fc.nat(14),
  concurrency: fc.integer({ min: 1, max: 4 }),
  buffer: fc.integer({ min: 1, max: 3 }),
  ordered: fc.boolean(),
  /** With 0, the items have no keys. */
  perKey: fc.nat(3),
  hasOnError: fc.boolean(),
  items: fc.array(
    fc.record({
      gap: fc.nat(3),
      ms: fc.nat(6),
      key: fc.nat(2),
      way: fc.constantFrom(...WAYS),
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

  /** An item counts as given once it is in the stream's buffer. */
  node() {
    const { items } = this.plan;
    let n = 0;
    const push = () => {
      if (this.closes > 0) return;
      if (n === items.length) stream.push(null);
      else if (this.failsAt(n)) stream.destroy(this.fail());
      else stream.push(this.give(n++));
    };
    const stream: Readable = new Readable({
      objectMode: true,
      highWaterMark: 4,
      read: () => void sleep(items[n]?.gap ?? 0).then(push),
      destroy: (error, done) => void this.close().then(() => done(error)),
    });
    this.isOpen = true;
    return stream;
  }

  /** It emits whether or not anyone reads, and its iterator gives each item in an array. */
  events() {
    const emitter = new EventEmitter();
    const events = on(emitter, "item");
    const emitAll = async () => {
      for (const [n, { gap }] of this.plan.items.entries()) {
        await sleep(gap);
        if (emitter.listenerCount("item") === 0) return;
        if (this.failsAt(n)) return void emitter.emit("error", this.fail());
        emitter.emit("item", this.give(n));
      }
      await events.return!();
    };
    emitAll();
    return events as AsyncIterable<never>;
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
  ): belay.Source<number> {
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
    if (kind === "events") return this.events();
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

/** Runs a plan, and gives the items' errors that must have gone to the error handler. */
async function check(plan: Plan, totals: Record<string, number>) {
  const { kind, map, ending, at, concurrency, buffer, items } = plan;
  const witness = new Witness(plan);
  const started: number[] = [];
  const values: number[] = [];
  const delivered: number[] = [];
  const late: number[] = [];
  const failed: number[] = [];
  const skipped: number[] = [];
  /** The items that an earlier stage has accounted for. */
  const upstream: number[] = [];
  /** The items whose function returned, unless they had been left behind by then. */
  const finished: number[] = [];
  const running = new Set<number>();
  const faults: string[] = [];
  const controller = new AbortController();
  const drains = ending.startsWith("drain") && map !== "map";
  // Such a source tells of its failure only when it is read.
  const hasOwnBuffer = /own|node|events|async function/.test(kind);
  const failsLater = ending === "source, then items" && map !== "map" &&
    !hasOwnBuffer;
  const later: Later[] = [];
  const ends = ending === "abort" || drains;
  if (ends && at === 0) controller.abort();
  else if (ends) sleep(at).then(() => controller.abort());
  let [pendingSkips, wasStopped] = [0, false];

  const keyOf = (n: number) => plan.perKey ? items[n]!.key : undefined;
  let functions = 0;

  function checkLimits(n: number) {
    const sameKey = (other: number) => plan.perKey && keyOf(other) === keyOf(n);
    if (started.some((other) => sameKey(other) && other > n)) {
      faults.push("out of order");
    }
    started.push(n);
    if (running.add(n).size > concurrency) faults.push("too many run");
    if ([...running].filter(sameKey).length > plan.perKey) {
      faults.push("too many of one key run");
    }
    const released = map === "stream"
      ? delivered.length + 1
      : started.length - running.size;
    const held = witness.given.length - released;
    if (!hasOwnBuffer && held > concurrency + buffer) {
      faults.push("too many are held");
    }
  }

  async function work(item: number, { signal }: belay.TaskContext) {
    const n = Number(item);
    const { ms, way } = items[n]!;
    checkLimits(n);
    const end = () => running.delete(n);
    // One that is stuck can be left behind, so the call need not wait for it.
    const weight = way === "is stuck" ? 0 : 1;
    functions += weight;
    try {
      if (way === "leaves work behind") {
        const options = { signal, timeout: 1, grace: 1 };
        await errorOf(
          belay.taskScope(() => sleep(ms + 3).finally(end), options),
        );
      } else if (way === "is stuck") await sleep(2 * GRACE);
      else await sleep(ms, way === "uses its signal" ? { signal } : {});
      if (ending === "item" && n === at) throw new Planted(`${n}`);
      if (failsLater && witness.hasFailed) {
        later.push(new Later(`${n}`));
        throw later.at(-1);
      }
      values.push(n);
      if (!(way === "is stuck" && skipped.includes(n))) finished.push(n);
      return n;
    } finally {
      wasStopped ||= signal.aborted;
      functions -= weight;
      if (way !== "leaves work behind") end();
    }
  }

  async function run({ signal, defer }: belay.Scope) {
    defer(() => {
      if (functions > 0) faults.push("items still run");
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
      key: (item: number) => keyOf(Number(item)),
      perKey: plan.perKey || undefined,
      grace: GRACE,
      signal: ending === "abort" ? controller.signal : signal,
      timeout: ending === "timeout" ? at : Infinity,
      drain: drains || failsLater ||
          ending === "source" && plan.ordered && map !== "map"
        ? controller.signal
        : undefined,
      drainTimeout: ending === "drain too slowly" ? 2 : Infinity,
      async onSkipped(item: number, { wasStarted }: { wasStarted: boolean }) {
        const n = Number(item);
        if (wasStarted !== started.includes(n)) faults.push("wrong wasStarted");
        if (functions > 0) faults.push("skipped while items run");
        totals.halfway! += Number(wasStarted);
        totals.leftBehind! += Number(running.has(n));
        skipped.push(n);
        pendingSkips++;
        await sleep(3);
        pendingSkips--;
      },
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
        onError: plan.hasOnError && ending !== "item"
          ? (_, item) => failed.push(Number(item))
          : undefined,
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
  await sleep(200);
  const sorted = (list: number[]) => [...list].sort((a, b) => a - b);
  assertEquals(faults, []);
  // An item's own error has its number as the message.
  if (/^\d+$/.test(error?.message)) failed.push(Number(error.message));
  assertEquals(
    sorted([...finished, ...failed, ...skipped, ...upstream]),
    witness.given,
  );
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
  return later.filter(({ message }) => !failed.includes(Number(message)));
}

Deno.test("however a map ends, each item and each value goes to exactly one place", async () => {
  using reported = captureErrors();
  const totals = {
    skipped: 0,
    halfway: 0,
    leftBehind: 0,
    late: 0,
    drained: 0,
    later: 0,
  };
  const property = fc.asyncProperty(
    plans,
    fc.nat(),
    (plan, seed) =>
      withVirtualTime(async (clock) => {
        const later = await check(plan, totals);
        const errors = reported.list.splice(0)
          .filter((error) => !/ to stop; left behind$/.test(`${error}`));
        assertEquals([clock.pendingCount, errors], [0, later]);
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
