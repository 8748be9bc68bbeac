import { runInContext } from "../../core/_async_context.ts";
import { NativePromise } from "../../core/_host.ts";
import { onAbort } from "../../core/_signal.ts";
import { report } from "../../core/error_handler.ts";
import type { Feed } from "../sources/mod.ts";
import type { MapPlan } from "./_map_plan.ts";
import { type Collector, Mapping } from "./_mapping.ts";
import { ReorderBuffer } from "./_reorder_buffer.ts";
import { Stage } from "./_stage.ts";

/** Holds the values of `streamConcurrent` until they are read. */
export class ResultStream<T, U> implements Collector<U, void> {
  readonly result: void = undefined;
  readonly stage: Stage = new Stage();
  readonly #plan: MapPlan<T, U>;
  readonly #feed: Feed<T>;
  readonly #ordered: boolean;
  readonly #capacity: number;
  /** The unread values, by their position in the output. */
  readonly #unread = new ReorderBuffer<{ value: U; index: number }>();
  #finished = 0;
  /** It is made at the first read, or when the stream is closed before that. */
  #mapping: Mapping<T, U, void> | undefined;
  /** Fulfils once the mapping has ended, whatever its outcome. */
  #ended: Promise<void> | undefined;
  /** These remove the abort listeners that it needs only until it has a mapping. */
  #removers: ((() => void) | undefined)[] = [];
  #hasReader = false;
  /** How many reads have gone to the generator, and have not fulfilled yet. */
  #openReads = 0;
  #wake: (() => void) | undefined;
  /** Whether the reader has called `return` or `throw`. The stop is then no error. */
  #hasLeft = false;
  /** Whether the mapping's outcome has gone to the reader, or its failure to the error handler. */
  #isOutcomeDelivered = false;

  constructor(
    plan: MapPlan<T, U>,
    feed: Feed<T>,
    ordered: boolean,
  ) {
    this.#plan = plan;
    this.#feed = feed;
    this.#ordered = ordered;
    this.#capacity = plan.concurrency + plan.buffer;
    // If the call ends before its first read, its source must still close.
    const signals = [plan.settings.signal, plan.drain];
    if (signals.some((signal) => signal?.aborted)) this.#open();
    else if (feed.needsClosing) {
      this.#removers = signals.map((signal) =>
        signal && onAbort(signal, () => this.#open())
      );
    }
  }

  get hasUnread(): boolean {
    return this.#unread.size > 0;
  }

  /** Whether an item or the source failed, as opposed to an abort or a timeout. */
  get #hasFailed(): boolean {
    const { stopping } = this.#mapping!.job;
    return stopping?.stop.kind === "failure" && !stopping.isFromParent;
  }

  #open(): Mapping<T, U, void> {
    if (this.#mapping) return this.#mapping;
    for (const remove of this.#removers) remove?.();
    const mapping = this.#mapping = runInContext(
      this.#plan.context,
      () => new Mapping<T, U, void>(this.#plan, this.#feed, this, this.stage),
    );
    this.#ended = mapping.outcome.promise.catch(() => {});
    if (this.#hasLeft) mapping.job.abort();
    else mapping.start();
    return mapping;
  }

  /**
   * Serves one read. A value that is ready is returned directly, since passing it
   * through the generator would cost as much as its item did. That must not overtake
   * an earlier read, so it is done only when all earlier reads have settled.
   *
   * @param resume The original `next` of the generator that `read` returned.
   */
  next(
    resume: () => Promise<IteratorResult<U, void>>,
  ): Promise<IteratorResult<U, void>> {
    const isReady = this.#openReads === 0 && !this.#hasLeft &&
      !this.#mapping?.job.stopping && this.#unread.hasNext;
    if (isReady && this.#hasReader) {
      return NativePromise.resolve({ value: this.#take(), done: false });
    }
    this.#openReads++;
    return resume().then(this.#onServed);
  }

  readonly #onServed = (result: IteratorResult<U, void>) => {
    this.#openReads--;
    return result;
  };

  async *read(): AsyncGenerator<U, void, undefined> {
    const { job, outcome } = this.#open();
    this.#hasReader = true;
    try {
      // Values that were ready before a failure are still yielded. After an abort, none is.
      while (!job.stopping || this.#hasFailed) {
        if (this.#unread.hasNext) yield this.#take();
        else if (job.stopping || !job.isOpen) break;
        else await new NativePromise<void>((wake) => this.#wake = wake);
      }
      if (this.#hasLeft) return;
      this.#isOutcomeDelivered = true;
      await outcome.promise;
    } finally {
      job.abort();
      await this.#ended;
      this.#handOverUnseen();
    }
  }

  /** Nothing more will be read, so unread values are late, and an unseen failure is reported. */
  #handOverUnseen(): void {
    this.#giveUnreadAsLate();
    if (this.#isOutcomeDelivered || !this.#hasFailed) return;
    this.#isOutcomeDelivered = true;
    const { error } = this.#mapping!.job.stopping!.stop;
    if (this.stage.takeToReport(error)) report(error);
  }

  /**
   * Stops the work, even while a read is waiting for it. If no read has been
   * made, this returns a promise that fulfils once the source is closed.
   */
  leave(): Promise<void> | undefined {
    this.#hasLeft = true;
    this.#open().job.abort();
    // A generator that has not started skips its `finally` block.
    if (!this.#hasReader) {
      return this.#ended!.then(() => this.#handOverUnseen());
    }
  }

  #take(): U {
    const { value } = this.#unread.take();
    this.#mapping!.advance();
    return value;
  }

  #giveUnreadAsLate(): void {
    const unread = this.#unread.takeAll().sort((a, b) => a.index - b.index);
    for (const { value, index } of unread) {
      this.#mapping!.giveLate(value, index);
    }
  }

  hasRoom(taken: number): boolean {
    return taken - this.#unread.next < this.#capacity;
  }

  onValue(value: U, index: number): void {
    const position = this.#ordered ? index : this.#finished++;
    this.#unread.put(position, { value, index });
    if (position === this.#unread.next) this.#wakeReader();
  }

  // This clears `#wake` so that it is called only once. On Node, resolving a promise a
  // second time takes longer than the map spends on a whole item.
  #wakeReader(): void {
    this.#wake?.();
    this.#wake = undefined;
  }

  onEnd(): void {
    if (!this.#hasFailed) this.#giveUnreadAsLate();
    this.#wakeReader();
  }
}
