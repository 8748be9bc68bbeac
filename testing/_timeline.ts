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

/** A task on a {@linkcode Timeline}. */
export class FakeTask implements HeapEntry {
  readonly due: Instant;
  readonly rank: number;
  readonly tie: number;
  index = -1;
  readonly task: () => void;
  readonly context: AsyncContext = captureContext();
  readonly #owner: object | undefined;
  readonly #queue: Heap<FakeTask>;

  constructor(
    queue: Heap<FakeTask>,
    due: Instant,
    tie: number,
    task: () => void,
    owner: object | undefined,
  ) {
    this.due = due;
    this.rank = due.ms;
    this.tie = tie;
    this.task = task;
    this.#owner = owner;
    this.#queue = queue;
  }

  label(): string {
    const owner = this.#owner;
    if (!owner) return nameOf(this.task);
    return ownFuture(owner) ? describe(owner) : `${nameOf(this.task)} ${owner}`;
  }

  cancel(): void {
    this.#queue.remove(this);
  }
}

const callTask = (task: () => void) => catchRejection(task());

/** The virtual time, and the tasks that lie ahead of it. */
export class Timeline {
  readonly tasks: Heap<FakeTask> = new Heap();
  now: Instant;
  wasUsed = false;
  readonly #nextTie: () => number;

  /** @param nextTie Orders the tasks that are due together. */
  constructor(now: number, nextTie: () => number) {
    this.now = { ms: now, lost: 0 };
    this.#nextTie = nextTie;
  }

  /** Adds `task`, unless its `delay` is `Infinity`. */
  add(task: () => void, delay: number, owner: object | undefined): FakeTask {
    const due = after(this.now, delay);
    const entry = new FakeTask(this.tasks, due, this.#nextTie(), task, owner);
    if (due.ms === Infinity) return entry;
    this.tasks.add(entry);
    this.wasUsed = true;
    return entry;
  }

  /** Whether a task is due by `end`, or at any time if there is no end. */
  hasDue(end: Instant | undefined): boolean {
    const next = this.tasks.first;
    return !!next && (!end || isDueBy(next.due, end));
  }

  /** Moves to the next task and runs it. It must be due by `end`. */
  runNext(end: Instant | undefined): void {
    const next = this.tasks.first!;
    this.tasks.remove(next);
    // A task that rounding has put after the end runs at the end. If that proves too
    // early for it and it waits again, the clock moves on, or it would wait for ever.
    const isAtEnd = end && next.due.ms > end.ms && this.now.ms < end.ms;
    this.moveTo(isAtEnd ? end : next.due);
    runInContext(next.context, callTask, next.task);
  }

  /** Moves to `time`, unless a task has itself ticked further. */
  moveTo(time: Instant): void {
    if (time.ms > this.now.ms) this.now = time;
  }
}
