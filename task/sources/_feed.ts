import { isCausedByAbort } from "../../core/_abort_errors.ts";
import { type AsyncContext, runInContext } from "../../core/_async_context.ts";
import { refuse } from "../../core/_check.ts";
import { NativePromise } from "../../core/_host.ts";
import { LinkedList } from "../../core/_linked_list.ts";
import { newContext } from "../../core/_task_context.ts";
import type { TaskContext } from "../../core/task.ts";
import { thenOf } from "../../future/engine/mod.ts";
import type { Job, JobListener, Stop } from "../engine/mod.ts";
import { isReadable, markAsSpent, openReader } from "./_open_reader.ts";
import type { SourceReader } from "./_reader.ts";

/** The map that a {@linkcode Feed} supplies. */
export interface FeedListener<T> {
  /** The source is the stream of another map, which has marked it with `stage`. */
  onStage?(stage: object): void;
  /** The source has given an item, perhaps after it was told to close. */
  onItem(item: T): void;
  /** Something asynchronous in the source has settled, so `canRead` may have changed. */
  onRead(): void;
  /** The source has failed, or has failed to close. */
  onSourceError(error: unknown): void;
  /** The source is no longer waited for. */
  onSourceEnd(): void;
}

type Items<T> = Iterable<T> | AsyncIterable<T>;
type SourceFunction<T> = (
  context: TaskContext,
) => Items<T> | PromiseLike<Items<T>>;

/** Why a source was told to close, and how far its closing has got. */
interface Closing {
  reason: unknown;
  /** Whether the source's own closing has yet to finish. */
  isPending?: boolean;
  /** Whether closing also ends a read in progress. It is known once a reader is being closed. */
  endsRead?: boolean;
}

/**
 * Takes items from a map's source, and closes it once. It has a job under the
 * map's, through which the map waits for the source. The attempt of an upstream's
 * stream uses a feed too, and then takes the place of the map.
 *
 * A drain and a stop both set `#closing`, and differ by the kind of source:
 *
 *     source             in a drain                            in a stop
 *     an iterable        It is closed. A read is awaited.      It is closed.
 *     a function         The same, and its signal aborts.      The same, and its signal aborts.
 *     an earlier stage   It is read to its end.                It is closed.
 */
export class Feed<T> implements JobListener {
  readonly kind = "source";
  readonly role = "helper";
  readonly #sourceFunction: SourceFunction<T> | undefined;
  readonly #context: AsyncContext;
  /** This is set only while the source is open and has not ended. */
  #reader: SourceReader<T> | undefined;
  /** The items that the source still held when it closed or failed. */
  #leftovers: LinkedList<T> | undefined;
  /** Whether the source is an earlier stage of a pipeline, which drains by itself. */
  #isStage = false;
  #listener!: FeedListener<T>;
  #map!: Job;
  #job: Job | undefined;
  /**
   * - `idle`: the source is not being used.
   * - `calling`: the source's own code is on the stack, so it cannot be closed.
   * - `awaited`: it has been asked to open, or for an item, and that is pending.
   */
  #activity: "idle" | "calling" | "awaited" = "idle";
  /** This is set once the source has been told to close. */
  #closing: Closing | undefined;
  #hasEnded = false;

  /** Takes charge of `source`. A function is not called before `start`. */
  constructor(source: Items<T> | SourceFunction<T>, context: AsyncContext) {
    this.#context = context;
    if (isReadable(source)) this.#openReader(source as Items<T>, false);
    else this.#sourceFunction = source as SourceFunction<T>;
  }

  get name(): string {
    return `the source of ${this.#job?.parent ?? "a map"}`;
  }

  /** Whether it has an open source that may hold a resource. */
  get needsClosing(): boolean {
    return !!this.#reader?.canClose;
  }

  /** Whether an item may be asked for now. */
  get canRead(): boolean {
    return this.#activity === "idle" &&
      (this.#reader ? !this.#mustClose : !!this.#leftovers?.size);
  }

  /** An earlier stage is closed only by a stop. In a drain it is read to its end. */
  get #mustClose(): boolean {
    return !!this.#closing && (!this.#isStage || !!this.#map.stopping);
  }

  /** Puts the feed under the map's job. If that has been stopped, it closes. */
  attach(map: Job, listener: FeedListener<T>): void {
    if (this.#listener) return;
    this.#listener = listener;
    this.#map = map;
    const job = this.#job = map.addChild(this, false)!;
    if (job.stopping) this.onStop(job.stopping.stop);
  }

  /**
   * Calls a source that is a function, unless it is closing already. If that
   * gives a promise, `canRead` stays false until the listener's `onRead`.
   */
  start(): void {
    const open = this.#sourceFunction;
    if (!open) return this.#tellOfStage();
    if (this.#closing) return;
    this.#activity = "calling";
    try {
      const items = open(newContext(this.#job!));
      if (!isReadable(items) && thenOf(items)) {
        return void this.#awaitOpening(items);
      }
      this.#accept(items, false);
    } catch (error) {
      this.#onError(error);
    }
    this.#activity = "idle";
    this.#moveOn();
  }

  async #awaitOpening(opening: unknown): Promise<void> {
    this.#activity = "awaited";
    try {
      this.#accept(await opening, true);
    } catch (error) {
      this.#onError(error);
    }
    this.#activity = "idle";
    this.#moveOn();
    this.#listener.onRead();
  }

  /** @param ownsFile True for an asynchronous source function, whose file the user cannot reach to close. */
  #accept(items: unknown, ownsFile: boolean): void {
    if (!isReadable(items)) refuse("the source's result", items, "iterable");
    this.#openReader(items as Items<T>, ownsFile);
    this.#tellOfStage();
  }

  #openReader(items: Items<T>, ownsFile: boolean): void {
    this.#reader = openReader(items, (items) => this.#keep(items), ownsFile);
    this.#isStage = !!this.#reader.stage;
  }

  #keep(items: readonly T[]): void {
    if (items.length === 0) return;
    const leftovers = this.#leftovers ??= new LinkedList();
    for (const item of items) leftovers.push(item);
    // The map is told in a microtask, since the source's own code is on the stack now.
    NativePromise.resolve().then(() => {
      this.#moveOn();
      this.#listener.onRead();
    });
  }

  #giveLeftover(): void {
    const link = this.#leftovers!.first!;
    link.remove();
    this.#listener.onItem(link.value);
  }

  #tellOfStage(): void {
    const stage = this.#reader?.stage;
    if (stage) this.#listener.onStage?.(stage);
  }

  /** Asks for one item. */
  read(): void {
    const reader = this.#reader;
    if (!reader) {
      this.#giveLeftover();
      return this.#moveOn();
    }
    this.#activity = "calling";
    let next;
    try {
      next = reader.next();
    } catch (error) {
      return this.#onReadError(error);
    }
    if (!reader.isAsync) return this.#onResult(next as IteratorResult<T>);
    this.#activity = "awaited";
    this.#awaitResult(next);
  }

  // It is a method of its own, so that `read` allocates no closure for a synchronous source.
  #awaitResult(next: ReturnType<SourceReader<T>["next"]>): void {
    NativePromise.resolve(next).then(
      (result) => {
        this.#onResult(result);
        this.#listener.onRead();
      },
      (error) => {
        this.#onReadError(error);
        this.#listener.onRead();
      },
    );
    this.#moveOn(); // A close that was asked for during `next` has had to wait until now.
  }

  #onResult(result: IteratorResult<T>): void {
    let item: T;
    try {
      if (result.done) return this.#onExhausted();
      item = result.value;
    } catch (error) {
      return this.#onReadError(error);
    }
    this.#activity = "idle";
    this.#listener.onItem(item);
    if (this.#closing) this.#moveOn();
  }

  #onReadError(error: unknown): void {
    this.#dropReader();
    this.#onError(error);
    this.#onExhausted();
  }

  #onExhausted(): void {
    this.#dropReader();
    this.#activity = "idle";
    this.#moveOn();
  }

  #dropReader(): void {
    if (this.#reader) markAsSpent(this.#reader);
    this.#reader = undefined;
  }

  #onError(error: unknown): void {
    if (!this.#isDueToClosing(error)) this.#listener.onSourceError(error);
  }

  #isDueToClosing(error: unknown): boolean {
    if (!this.#closing) return false;
    const { reason } = this.#closing;
    if (this.#mustClose) return isCausedByAbort(error, reason);
    // An earlier stage is not closed for a drain. But if the source function made it
    // with a signal that the drain had already aborted, it throws the drain's reason.
    return !!this.#sourceFunction && error === reason;
  }

  /**
   * Ends the source gracefully. A read in progress is waited for until the map is
   * stopped, and what the source had buffered can still be read.
   */
  drain(reason: unknown): void {
    if (!this.#sourceFunction) return this.#tellToClose(reason);
    this.#job!.waiveGrace();
    this.#job!.abort(reason);
  }

  /** The map has been stopped. `onStop` misses that if a drain has already aborted a source function. */
  onMapStop(stop: Stop): void {
    // A drain does not close an earlier stage, but this stop does. So an error of that stage is
    // due to the closing if this stop's reason caused it, and not if the drain's did.
    if (this.#closing && this.#isStage) this.#closing.reason = stop.reason;
    this.#tellToClose(stop.reason);
  }

  /** Stops waiting for the source, which has been told to close. */
  abandon(): void {
    this.#job!.giveUp();
  }

  onStop(stop: Stop): void {
    if (!this.#job) return; // `attach` calls this again once it has the job.
    this.#tellToClose(stop.reason);
  }

  onEnd(): void {
    this.#listener.onSourceEnd();
  }

  #tellToClose(reason: unknown): void {
    this.#closing ??= { reason };
    this.#moveOn();
  }

  /** Closes the source if it should be, and ends the job if nothing is awaited. */
  #moveOn(): void {
    const reader = this.#reader;
    if (this.#activity === "calling" || reader && !this.#mustClose) return;
    if (reader) {
      runInContext(this.#context, () => this.#close(reader, this.#closing!));
    }
    while (this.#map.stopping && this.canRead) this.#giveLeftover();
    if (this.#hasEnded || this.#leftovers?.size || this.#isAwaited()) return;
    this.#hasEnded = true;
    this.#job!.taskEnded();
  }

  /** Whether the source is doing something that the map must wait for. */
  #isAwaited(): boolean {
    if (this.#activity !== "awaited") return !!this.#closing?.isPending;
    // After a stop, a pending read is waited for only if a signal or the closing can end
    // it. Otherwise an idle iterator would make every stop last its whole grace.
    return !this.#job!.stopping || !!this.#sourceFunction ||
      !!this.#closing?.endsRead;
  }

  #close(reader: SourceReader<T>, closing: Closing): void {
    this.#dropReader();
    closing.endsRead = reader.canInterrupt;
    closing.isPending = true;
    const onClosed = () => {
      closing.isPending = false;
      this.#moveOn();
    };
    try {
      const closed = reader.close(closing.reason);
      if (thenOf(closed)) {
        NativePromise.resolve(closed).catch((error) => this.#onError(error))
          .then(onClosed);
        return;
      }
    } catch (error) {
      this.#onError(error);
    }
    closing.isPending = false;
  }
}
