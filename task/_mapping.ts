// What the three maps share. The call's own task is to move items from its feed
// into slots, and each item has a job under the call's.
//
// Nothing may vanish: an item that has left the source goes either to the map's
// function or to `onSkipped`, and a value to the collector or to `onLateResult`.

import {
  type AsyncContext,
  captureContext,
  runInContext,
  runInCopy,
} from "../core/_async_context.ts";
import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { originOf } from "../core/_signal_origin.ts";
import { guard, report } from "../core/error_handler.ts";
import { Drain } from "./_drain.ts";
import { Item, type ItemOwner } from "./_item.ts";
import { KeyQueues } from "./_key_queues.ts";
import type { MapPlan } from "./_map_plan.ts";
import { Stage } from "./_stage.ts";
import {
  Answer,
  type Feed,
  type FeedListener,
  Job,
  type JobListener,
} from "./engine/mod.ts";

/** What a map does with its values. */
export interface Collector<U, R> {
  /** What the call's promise gives. */
  readonly result: R;
  /** Whether the call must go on although no item is left. */
  readonly hasUnread?: boolean;
  /** Whether another item may be taken, when `taken` have been so far. */
  hasRoom?(taken: number): boolean;
  onValue?(value: U, index: number): void;
  /** The call has ended. */
  onEnd?(): void;
}

/** Runs a function on each item of a source, so many at once. */
export class Mapping<T, U, R>
  implements JobListener, FeedListener<T>, ItemOwner<T, U> {
  readonly role = "call";
  readonly plan: MapPlan<T, U>;
  readonly job: Job;
  readonly answer: Answer<R> = new Answer();
  readonly #stage: Stage;
  readonly #feed: Feed<T>;
  readonly #collector: Collector<U, R>;
  readonly #keys: KeyQueues<Item<T, U>> | undefined;
  #drain: Drain | undefined;
  /** The item that is on its way to a slot, and must be skipped on a stop. */
  #starting: Item<T, U> | undefined;
  #filling: Frame | undefined;
  /** A copy of the caller's async context, in which no item has run yet. */
  #nextContext: AsyncContext;
  #taken = 0;
  #running = 0;
  #hasSourceEnded = false;

  constructor(
    plan: MapPlan<T, U>,
    feed: Feed<T>,
    collector: Collector<U, R>,
    stage: Stage = new Stage(),
  ) {
    const { clock, grace, signal } = plan.settings;
    this.plan = plan;
    this.#feed = feed;
    this.#collector = collector;
    this.#stage = stage;
    this.#keys = plan.key && new KeyQueues();
    // `abandon` applies to the items and the source. `onSkipped` is waited for.
    this.job = new Job(
      this,
      { clock, grace, abandon: false },
      originOf(signal),
    );
  }

  get kind(): string {
    return this.plan.kind;
  }

  get name(): string {
    return this.plan.settings.label ?? (this.plan.fn.name || this.kind);
  }

  get waitingFor(): string | undefined {
    if (this.awaitsReader) return "its reader";
    return this.#isWaiting && !this.#hasSourceEnded ? "the source" : undefined;
  }

  get awaitsReader(): boolean {
    return this.#isWaiting && !!this.#collector.hasUnread;
  }

  get #isWaiting(): boolean {
    return this.#running === 0 && this.job.state === "running";
  }

  /** Starts the source and the first items, unless the call must not start. */
  start(): void {
    const { job, plan: { settings, context, drain, drainTimeout } } = this;
    runInContext(context, () => {
      if (!job.admit(settings.signal, settings.timeout)) return;
      if (!job.begin(settings.timeout)) return;
      this.#drain = drain && new Drain(drain, drainTimeout!);
      this.#stage.begin(job, this.#drain);
      this.#nextContext = captureContext();
      this.#feed.attach(job, this);
      this.#drain?.listen((reason) => {
        if (this.#isActive) this.#feed.drain(reason, drainTimeout !== Infinity);
      });
      this.#feed.start();
      this.advance();
    });
  }

  /** Starts as many items as it can, and ends the call's task once all are done. */
  advance(): void {
    // Items that end at once must not nest, so the outermost call does the rest.
    if (isHeld(this.#filling)) return;
    this.#filling = frame;
    try {
      while (this.#canStartItem()) {
        runInContext(this.#nextContext, Mapping.#startItem, this);
      }
    } finally {
      this.#filling = undefined;
    }
    const isDone = this.#hasSourceEnded && this.#running === 0 &&
      !this.#collector.hasUnread;
    if (!isDone || !this.#isActive) return;
    const failure = this.#stage.sourceFailure;
    if (!failure) return this.job.taskEnded();
    this.#stage.hasDrainedAndFailed = true;
    this.job.taskThrew(failure.error);
  }

  get #isActive(): boolean {
    return this.job.state === "running" && !this.job.stopping;
  }

  #canStartItem(): boolean {
    return this.#isActive && this.#running < this.plan.concurrency &&
      (this.#keys?.hasReady || this.#feed.canRead && this.#hasRoom());
  }

  static #startItem<T, U, R>(map: Mapping<T, U, R>): void {
    // The copy is taken first, since this item may change a store with `enterWith`.
    map.#nextContext = captureContext();
    if (map.#keys?.hasReady) map.#run(map.#keys.takeReady());
    else map.#feed.read();
  }

  #hasRoom(): boolean {
    if (this.#keys) return this.#keys.size < this.plan.keyBuffer!;
    return this.#collector.hasRoom?.(this.#taken) ?? true;
  }

  /** Stops the map for `error`, or for the source's if that came first. */
  fail(error: unknown): void {
    const first = this.#stage.firstFailure;
    if (first && !this.job.stopping) this.job.fail(first.error);
    this.job.fail(error);
  }

  // The source.

  onStage(stage: object): void {
    this.#stage.follow(stage as Stage);
  }

  onItem(value: T): void {
    const item = new Item(value, this.#taken++, this);
    if (!this.#isActive) this.#skip(item);
    else if (!this.#keys || this.#claimKey(item, this.#keys)) this.#run(item);
  }

  #claimKey(item: Item<T, U>, keys: KeyQueues<Item<T, U>>): boolean {
    const { key } = this.plan;
    this.#starting = item;
    try {
      item.key = key!(item.value);
    } catch (error) {
      this.fail(error);
    }
    this.#starting = undefined;
    return this.#isActive &&
      (item.key === undefined || keys.claim(item.key, item));
  }

  onRead(): void {
    this.advance();
  }

  onSourceError(error: unknown): void {
    const stage = this.#stage;
    if (this.job.stopping) {
      if (!this.plan.settings.abandon) this.#failAfterStop(error);
    } else if (!this.#isActive || stage.sourceFailure) report(error);
    else if (this.#drain || stage.hasSourceDrained) this.#drainAfter(error);
    else this.fail(error);
  }

  #drainAfter(error: unknown): void {
    this.#stage.sourceFailure = { error };
    if (this.#drain) this.#drain.start();
    else this.#feed.drain(undefined, false);
  }

  onSourceEnd(): void {
    this.#hasSourceEnded = true;
    this.advance();
  }

  /** Reports an error of the source, unless this stage or a later one throws it. */
  #failAfterStop(error: unknown): void {
    if (error === this.job.stopping!.stop.error) return;
    if (this.#stage.takeToReport(error)) this.job.fail(error);
  }

  // The items.

  #run(item: Item<T, U>): void {
    this.#running++;
    this.#starting = item;
    const mayRun = item.begin(this.plan.settings);
    this.#starting = undefined;
    if (mayRun) item.run();
  }

  onItemEnd(item: Item<T, U>, hasSucceeded: boolean, value: U): void {
    this.#running--;
    if (hasSucceeded) this.#collector.onValue?.(value, item.index);
    if (item.key !== undefined) this.#keys!.release(item.key);
    this.advance();
  }

  /** Gives a value that the caller will never get to `onLateResult`. */
  giveLate(value: U, index: number): void {
    const { onLateResult, context } = this.plan;
    if (onLateResult) {
      guard(() => runInCopy(context, () => onLateResult(value, index)));
    }
  }

  /** Gives an item to `onSkipped`, which the call waits for if it still can. */
  #skip({ value }: Item<T, U>): void {
    const { onSkipped, context } = this.plan;
    if (!onSkipped) return;
    const name = `onSkipped of ${this.name}`;
    const hook = this.job.addChild(
      { kind: "hook", role: "helper", name },
      false,
    );
    // Its error is always reported, even an abort's, since it means a lost item.
    (async () => await runInCopy(context, () => onSkipped(value)))()
      .catch(report).then(() => hook?.taskEnded());
  }

  // The call.

  onStop(): void {
    const { job } = this;
    this.#stage.release();
    const failure = this.#stage.sourceFailure;
    if (failure) this.#failAfterStop(failure.error);
    const unstarted = this.#keys?.takeAll() ?? [];
    if (this.#starting) unstarted.push(this.#starting);
    unstarted.sort((a, b) => a.index - b.index);
    for (const item of unstarted) this.#skip(item);
    this.#feed.attach(job, this);
    if (this.plan.settings.abandon) this.#feed.abandon();
    if (job.state === "running") job.taskEnded();
  }

  onEnd(): void {
    this.#stage.release();
    this.#collector.onEnd?.();
    this.answer.give(this.job, this.#collector.result);
  }
}
