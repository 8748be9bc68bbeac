// What the three maps share. The call's own task is to move items from its feed
// into slots, and each item has a job under the call's.
//
// Nothing may vanish. An item that has left the source is finished, or has failed,
// or goes to `onSkipped`. A value goes to the collector or to `onLateResult`.

import {
  type AsyncContext,
  captureContext,
  runInContext,
  runInCopy,
} from "../../core/_async_context.ts";
import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { originOf } from "../../core/_signal_origin.ts";
import { guard, report } from "../../core/error_handler.ts";
import {
  CallPromise,
  Job,
  type JobListener,
  type JobView,
  type Stop,
} from "../engine/mod.ts";
import type { Feed, FeedListener } from "../sources/mod.ts";
import { Drain } from "./_drain.ts";
import { HeldSlots, type SlotOwner } from "./_held_slots.ts";
import { Item, type ItemOwner } from "./_item.ts";
import { KeyQueues } from "./_key_queues.ts";
import type { MapPlan } from "./_map_plan.ts";
import { SkippedItems } from "./_skipped_items.ts";
import { Stage } from "./_stage.ts";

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
  implements
    JobListener,
    FeedListener<T>,
    ItemOwner<T, U>,
    SlotOwner<Item<T, U>> {
  readonly role = "call";
  readonly hasBoundedClose = true;
  readonly plan: MapPlan<T, U>;
  readonly job: Job;
  readonly outcome: CallPromise<R> = new CallPromise();
  readonly #stage: Stage;
  readonly #feed: Feed<T>;
  readonly #collector: Collector<U, R>;
  readonly #keys: KeyQueues<Item<T, U>> | undefined;
  #skipped: SkippedItems<T, U> | undefined;
  /** This is set once an item has left work behind. */
  #held: HeldSlots<Item<T, U>> | undefined;
  /** The item that has been read, and has neither a slot nor a place in `#keys` yet. */
  #next: Item<T, U> | undefined;
  /** This is held while `advance` is starting items. */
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
    this.#keys = plan.key && new KeyQueues(plan.perKey);
    // `abandon` applies to the items and the source. `onSkipped` is waited for.
    this.job = new Job(
      this,
      { clock, grace, abandon: false },
      stage.ownerFor(originOf(signal)),
    );
  }

  get kind(): string {
    return this.plan.kind;
  }

  get name(): string {
    return this.plan.settings.label ?? (this.plan.fn.name || this.kind);
  }

  get waitingFor(): string | undefined {
    if (this.job.state === "closing") return "onSkipped";
    if (this.awaitsReader) return "its reader";
    if (this.#isBlocked()) return "work that was left behind";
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
      this.#nextContext = captureContext();
      this.#feed.attach(job, this);
      const ownDrain = drain && new Drain(drain, drainTimeout!);
      this.#stage.begin(job, ownDrain, (reason) => {
        if (this.#isActive) this.#feed.drain(reason);
      });
      this.#feed.start();
      this.advance();
    });
  }

  /** Starts as many items as it can, and ends the call's task once all are done. */
  advance(): void {
    // An item that ends at once calls back in here. The outermost call's loop does that
    // work too, so the stack does not grow.
    if (isHeld(this.#filling)) return;
    this.#filling = frame;
    try {
      while (this.#canStartItem()) {
        runInContext(this.#nextContext, Mapping.#startItem, this);
      }
    } finally {
      this.#filling = undefined;
    }
    this.#held?.setBlocked(this.#isBlocked());
    if (this.#running === 0) this.#endIfDone();
  }

  #endIfDone(): void {
    if (this.#hasItemsLeft || this.#collector.hasUnread || !this.#isActive) {
      return;
    }
    const failure = this.#stage.sourceFailure;
    if (!failure) return this.job.taskEnded();
    this.#stage.hasDrainedAndFailed = true;
    this.job.taskThrew(failure.error);
  }

  get #isActive(): boolean {
    return this.job.state === "running" && !this.job.stopping;
  }

  get #hasItemsLeft(): boolean {
    return !this.#hasSourceEnded || !!this.#next || !!this.#keys?.size;
  }

  get #hasFreeSlot(): boolean {
    return this.#running + (this.#held?.size ?? 0) < this.plan.concurrency;
  }

  #canStartItem(): boolean {
    if (this.#running >= this.plan.concurrency || !this.#isActive) return false;
    if (!this.#held || this.#hasFreeSlot) {
      return this.#keys?.hasReady || !!this.#next || this.#canRead();
    }
    // No slot is free. If work that was left behind has them all, one more read shows whether
    // the source has ended, in which case the map need not wait for that work.
    return this.#running === 0 && !this.#next && this.#canRead();
  }

  static #startItem<T, U, R>(map: Mapping<T, U, R>): void {
    // The copy is taken first, since this item may change a store with `enterWith`.
    map.#nextContext = captureContext();
    if (map.#keys?.hasReady) map.#run(map.#keys.takeReady());
    else if (map.#next) map.#admit(map.#next);
    else map.#feed.read();
  }

  #canRead(): boolean {
    return this.#feed.canRead && this.#hasRoom();
  }

  #hasRoom(): boolean {
    // A key is known only once its item has been read, so a `buffer` of 0 acts as 1.
    const waiting = this.#keys?.size ?? 0;
    if (waiting > 0 && waiting >= this.plan.buffer) return false;
    return this.#collector.hasRoom?.(this.#taken) ?? true;
  }

  /** Whether it can go on only once work that was left behind frees a slot or a key. */
  #isBlocked(): boolean {
    if (!this.#held?.size || this.#running > 0 || !this.#isActive) return false;
    if (!this.#hasFreeSlot) return this.#hasItemsLeft;
    return !!this.#keys?.size && (this.#hasSourceEnded || !this.#hasRoom());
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
    if (!this.#isActive) {
      this.#skip(item);
      this.#flushSkipped();
    } else if (this.#hasFreeSlot) this.#admit(item);
    else this.#next = item;
  }

  /** Runs `item`, for which there is a slot, or queues it for its key. */
  #admit(item: Item<T, U>): void {
    this.#next = undefined;
    if (!this.#keys || this.#claimKey(item, this.#keys)) this.#run(item);
  }

  #claimKey(item: Item<T, U>, keys: KeyQueues<Item<T, U>>): boolean {
    const { key } = this.plan;
    this.#next = item; // If `key` stops the map, the item must be skipped.
    try {
      item.key = key!(item.value);
    } catch (error) {
      this.fail(error);
    }
    this.#next = undefined;
    return this.#isActive &&
      (item.key === undefined || keys.claim(item.key, item));
  }

  onRead(): void {
    this.advance();
  }

  // A user who gives `drain` wants no item to be stopped halfway, so a source's error then begins
  // a drain, and is thrown once the items in hand are finished. In a pipeline, the first stage's
  // source begins that drain, and each later stage follows when the one before it has thrown.
  onSourceError(error: unknown): void {
    const stage = this.#stage;
    if (this.job.stopping) {
      if (!this.plan.settings.abandon) this.#reportSourceError(error);
    } else if (!this.#isActive || stage.sourceFailure) report(error);
    else if (
      this.plan.drain || stage.isFirstStageWithDrain ||
      stage.hasEarlierStageDrainedAndFailed
    ) {
      stage.drainAfter(error);
    } else this.fail(error);
  }

  onSourceEnd(): void {
    this.#hasSourceEnded = true;
    this.advance();
  }

  /** Reports an error of the source, unless this stage or a later one throws it. */
  #reportSourceError(error: unknown): void {
    if (error === this.job.stopping!.stop.error) return;
    if (this.#stage.takeToReport(error)) this.job.fail(error);
  }

  // The items.

  #run(item: Item<T, U>): void {
    this.#running++;
    if (item.begin(this.plan.settings)) item.run();
  }

  onItemEnd(item: Item<T, U>, hasSucceeded: boolean, value: U): void {
    this.#running--;
    if (hasSucceeded) this.#collector.onValue?.(value, item.index);
    else if (item.progress !== "failed") this.#skip(item);
    if (this.#skipped) this.#flushSkipped();
    if (this.#held?.keep(item)) this.advance();
    else this.onSlotFree(item);
  }

  onLeftBehindBy(item: Item<T, U>, job: JobView): void {
    (this.#held ??= new HeldSlots(this)).follow(item, job);
  }

  onSlotFree(item: Item<T, U>): void {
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

  #skip(item: Item<T, U>): void {
    if (!this.plan.onSkipped) return;
    (this.#skipped ??= new SkippedItems(this)).add(item);
  }

  /**
   * Calls `onSkipped` once no item runs. The calls must be in the source's order, and
   * an earlier item that still runs may yet be skipped.
   */
  #flushSkipped(): void {
    if (this.#running === 0 || !this.job.isOpen) this.#skipped?.flush();
  }

  // The call.

  onStop(stop: Stop): void {
    const { job } = this;
    this.#held?.setBlocked(false);
    this.#stage.release();
    const failure = this.#stage.sourceFailure;
    if (failure) this.#reportSourceError(failure.error);
    for (const item of this.#keys?.takeAll() ?? []) this.#skip(item);
    if (this.#next) this.#skip(this.#next);
    this.#flushSkipped();
    // A map that is stopped before its start must still close its source.
    this.#feed.attach(job, this);
    this.#feed.onMapStop(stop);
    if (this.plan.settings.abandon) this.#feed.abandon();
    if (job.state === "running") job.taskEnded();
  }

  onClose(): Promise<void> | undefined {
    // A source that is still open now is left behind. A drain has waived its grace, so no timer
    // would give up on it.
    this.#feed.abandon();
    this.#flushSkipped();
    return this.#skipped?.ended;
  }

  onEnd(): void {
    this.#stage.release();
    this.#collector.onEnd?.();
    this.outcome.give(this.job, this.#collector.result);
  }
}
