import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { Heap, type HeapEntry } from "../core/_heap.ts";
import { nameOf } from "../core/_show.ts";
import { catchRejection } from "../core/error_handler.ts";
import { describe, ownFuture } from "../future/engine/mod.ts";
import { after, type Instant, isDueBy } from "./_instant.ts";

/** Key of the fake scheduler's method that says whether it has ever had a task. */
export const WAS_USED: unique symbol = Symbol("wasUsed");

/** Key of the parts that the fake scheduler shares with `withVirtualTime`. */
export const PARTS: unique symbol = Symbol("parts");

/** Whose timer a task is, or a function that gives its whole label. */
type Owner = object | (() => string) | undefined;

/** A task on a {@linkcode Timeline}. */
export class FakeTask implements HeapEntry {
  readonly due: Instant;
  /** Of the tasks that are due together, the one with the lowest order runs first. */
  readonly order: number;
  heapIndex = -1;
  readonly task: () => void;
  readonly context: AsyncContext = captureContext();
  /** Whether a test may end while it is pending. */
  mayOutlastTest = false;
  readonly #owner: Owner;
  readonly #timeline: Timeline;

  constructor(
    timeline: Timeline,
    due: Instant,
    order: number,
    task: () => void,
    owner: Owner,
  ) {
    this.due = due;
    this.order = order;
    this.task = task;
    this.#owner = owner;
    this.#timeline = timeline;
  }

  label(): string {
    const owner = this.#owner;
    if (!owner) return nameOf(this.task);
    if (typeof owner === "function") return owner();
    return ownFuture(owner) ? describe(owner) : `${nameOf(this.task)} ${owner}`;
  }

  cancel(): void {
    this.#timeline.remove(this);
  }
}

function byDueTime(a: FakeTask, b: FakeTask): number {
  return a.due.ms - b.due.ms || a.order - b.order;
}

const callTask = (task: () => void) => catchRejection(task());

/** The virtual time, and the tasks that lie ahead of it. */
export class Timeline {
  readonly tasks: Heap<FakeTask> = new Heap(byDueTime);
  now: Instant;
  wasUsed = false;
  /** Whether a task's own code is running. */
  isInTask = false;
  /** The tasks that run when the clock passes them, but are no reason to move it. */
  readonly #unrefs = new Set<FakeTask>();
  readonly #nextOrder: () => number;

  /** @param nextOrder Orders the tasks that are due together. */
  constructor(now: number, nextOrder: () => number) {
    this.now = { ms: now, lost: 0 };
    this.#nextOrder = nextOrder;
  }

  /** How many tasks are a reason to move the clock. */
  get refCount(): number {
    return this.tasks.size - this.#unrefs.size;
  }

  /** Those tasks, in the order in which they will run. */
  refs(): FakeTask[] {
    return [...this.tasks].filter((task) => !this.#unrefs.has(task));
  }

  /** Adds `task`, unless its `delay` is `Infinity`. */
  add(task: () => void, delay: number, owner: Owner): FakeTask {
    const due = after(this.now, delay);
    const entry = new FakeTask(this, due, this.#nextOrder(), task, owner);
    if (due.ms === Infinity) return entry;
    this.tasks.add(entry);
    this.wasUsed = true;
    return entry;
  }

  remove(task: FakeTask): void {
    this.tasks.remove(task);
    if (this.#unrefs.size > 0) this.#unrefs.delete(task);
  }

  /** Sets whether `task`, which must be pending, is a reason to move the clock. */
  setRef(task: FakeTask, hasRef: boolean): void {
    if (hasRef) this.#unrefs.delete(task);
    else this.#unrefs.add(task);
  }

  /** Whether a task is due by `end`, or at any time if there is no end. */
  hasDue(end: Instant | undefined): boolean {
    const next = this.tasks.first;
    return !!next && (!end || isDueBy(next.due, end));
  }

  /** Moves to the next task and runs it. It must be due by `end`. */
  runNext(end: Instant | undefined): void {
    const next = this.tasks.first!;
    this.remove(next);
    // A task that rounding has put after the end runs at the end. If that proves too
    // early for it and it waits again, the clock moves on, or it would wait for ever.
    const isAtEnd = end && next.due.ms > end.ms && this.now.ms < end.ms;
    this.moveTo(isAtEnd ? end : next.due);
    const wasInTask = this.isInTask;
    this.isInTask = true;
    try {
      runInContext(next.context, callTask, next.task);
    } finally {
      this.isInTask = wasInTask;
    }
  }

  /** Moves to `time`, unless a task has itself ticked further. */
  moveTo(time: Instant): void {
    if (time.ms > this.now.ms) this.now = time;
  }
}
