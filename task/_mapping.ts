// What `mapConcurrent` and `streamConcurrent` share. The call's own task is to
// pull items from the source, and each item is a job that it owns.

import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { checkCount, checkFunction, checkShape } from "../core/_check.ts";
import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { NativePromise } from "../core/_host.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import { Call } from "./_call.ts";
import { Job, type Label } from "./_job.ts";
import { type Settings, toSettings } from "./_settings.ts";
import type { Stop } from "./_stop.ts";
import type { MapOptions, Mapper } from "./map_options.ts";

/** The arguments of a map, checked. */
export interface MapPlan<T, U> extends Settings {
  readonly items: Iterable<T> | AsyncIterable<T>;
  readonly fn: Mapper<T, U>;
  readonly concurrency: number;
  readonly context: AsyncContext;
}

const isAsync = (items: unknown) => Symbol.asyncIterator in Object(items);

/** Checks the arguments of a map, and notes its caller's context. */
export function toMapPlan<T, U>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: Mapper<T, U>,
  options: MapOptions,
): MapPlan<T, U> {
  if (!isAsync(items)) checkShape("items", items, Symbol.iterator, "iterable");
  checkFunction("fn", fn);
  const settings = toSettings(fn, options);
  const { concurrency } = options;
  checkCount("concurrency", concurrency, 1);
  return { ...settings, items, fn, concurrency, context: captureContext() };
}

type ItemOwner<U> = Job & { finishItem(index: number, value: U): void };

class Item<U> extends Job {
  readonly #mapping: ItemOwner<U>;
  readonly #index: number;
  #value: U | undefined;

  constructor(label: Label, mapping: ItemOwner<U>, index: number) {
    super(label, mapping.timing, mapping);
    this.#mapping = mapping;
    this.#index = index;
  }

  override toString(): string {
    return `${super.toString()} (item ${this.#index})`;
  }

  protected override onValue(value: unknown): void {
    this.#value = value as U;
  }

  protected override onStop({ error }: Stop): void {
    if (!this.isStoppedByOwner) this.#mapping.fail(error);
  }

  protected override onEnd(): void {
    if (!this.stopped) this.#mapping.finishItem(this.#index, this.#value!);
    super.onEnd();
  }
}

/** Runs `fn` on each item. A subclass takes the results, and gives an `R`. */
export abstract class Mapping<T, U, R> extends Call<R> {
  readonly #plan: MapPlan<T, U>;
  readonly #isAsync: boolean;
  /** It is there only while it is open and unfinished. */
  #source: Iterator<T> | AsyncIterator<T> | undefined;
  /** Whether the source has been asked for an item, and has not answered. */
  #pulling = false;
  #filling: Frame | undefined;
  #running = 0;
  /** How many items have been pulled. */
  protected pulled = 0;

  constructor(plan: MapPlan<T, U>) {
    super(plan);
    this.#isAsync = isAsync(plan.items);
    this.#plan = plan;
  }

  /** Takes the result of one item. */
  protected abstract onResult(index: number, value: U): void;

  /** The source has no more items. It must lead to the end of the call's task. */
  protected abstract onExhausted(): void;

  /** Whether another item may be pulled, once a slot is free. */
  protected hasRoom(): boolean {
    return true;
  }

  /** Opens the source, and starts the first items. */
  start(): void {
    const { items, context } = this.#plan;
    runInContext(context, () => {
      if (!this.admit() || !this.begin()) return;
      try {
        this.#source = this.#isAsync
          ? (items as AsyncIterable<T>)[Symbol.asyncIterator]()
          : (items as Iterable<T>)[Symbol.iterator]();
      } catch (error) {
        return this.taskThrew(error);
      }
      if (this.stopped) this.#close();
      else this.fill();
    });
  }

  finishItem(index: number, value: U): void {
    this.#running--;
    this.onResult(index, value);
    this.fill();
  }

  /** Pulls items until there is no slot or no room. */
  protected fill(): void {
    // Items that end at once must not nest, so the outermost call does the rest.
    if (isHeld(this.#filling)) return;
    this.#filling = frame;
    try {
      runInContext(this.#plan.context, Mapping.#pullWhileFree, this);
    } finally {
      this.#filling = undefined;
    }
  }

  static #pullWhileFree<T, U, R>(self: Mapping<T, U, R>): void {
    while (
      self.#source && !self.#pulling && !self.stopped &&
      self.#running < self.#plan.concurrency && self.hasRoom()
    ) self.#pull(self.#source);
  }

  #pull(source: Iterator<T> | AsyncIterator<T>): void {
    this.#pulling = true;
    try {
      const next = source.next();
      if (!this.#isAsync) return this.#onNext(next as IteratorResult<T>);
      NativePromise.resolve(next).then((answer) => {
        this.#onNext(answer);
        this.fill();
      }).catch((error) => this.#onSourceError(error));
    } catch (error) {
      this.#onSourceError(error);
    }
  }

  #onNext({ done, value }: IteratorResult<T>): void {
    this.#pulling = false;
    if (!this.#source) return;
    if (done) this.#source = undefined;
    if (this.stopped) return done ? this.taskEnded() : this.#close();
    if (done) return this.onExhausted();
    const index = this.pulled++;
    const item = new Item<U>(this.timing.label, this, index);
    this.#running++;
    if (!item.begin()) return;
    item.run(this.#plan.fn, value, newContext(item, { signal: UNREAD, index }));
  }

  #onSourceError(error: unknown): void {
    this.#pulling = false;
    // Without a source, this is the late answer of one that was told to close.
    if (!this.#source) return this.fail(error);
    this.#source = undefined;
    this.taskThrew(error);
  }

  protected override onStop(): void {
    // A generator cannot be closed from inside its own `next`; `#onNext` will.
    if (this.#pulling && !this.#isAsync) return;
    if (this.#source) runInContext(this.#plan.context, () => this.#close());
  }

  #close(): void {
    const source = this.#source!;
    this.#source = undefined;
    if (!this.#pulling) return this.run(() => source.return?.(), undefined);
    // It is blocked in `next`, and may not close until that ends.
    (async () => await source.return?.())().catch((error) => this.fail(error));
    this.taskEnded();
  }
}
