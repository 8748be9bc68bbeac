// Follows jobs while someone is watching: a user's `watchTasks`, or a test in
// virtual time, which wants to know what is stuck.

import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import { type Link, LinkedList } from "../../core/_linked_list.ts";
import { nowOf } from "../../core/_timer.ts";
import { type JobTrace, type JobView, setTracer } from "../engine/mod.ts";

/** Someone who sees the jobs that are made from now on. */
export interface Watcher {
  /** Whether it needs times. A test's watcher does not, so no clock is read for it. */
  readonly isTimed: boolean;
  /** Is called in the job's async context, and must not throw. */
  readonly onEnd?: ((trace: Trace) => void) | undefined;
}

/** Each watcher with the number of the first trace that it sees, oldest first. */
let watchers: readonly { watcher: Watcher; first: number }[] = [];
/** The jobs that have not ended or whose task runs on, each after its parent. */
const live = new LinkedList<Trace>();
let count = 0;

/** The time on the clock of `job`. */
export function timeOf(job: JobView): number {
  return nowOf(job.timing.clock);
}

/** What is known of one job. Its times are 0 unless a timed watcher sees it. */
export class Trace implements JobTrace {
  readonly number: number = count++;
  readonly job: JobView;
  readonly madeAt: number;
  parent: Trace | undefined;
  /** How long it, or its attempts, waited for a slot or a turn. */
  waited = 0;
  /** How long it lasted, once it has ended and if anyone is told of that. */
  lasted = 0;
  readonly #context: AsyncContext;
  readonly #link: Link<Trace> = live.push(this);
  #isQueued: boolean;
  #hasTaskEnded = false;

  constructor(
    job: JobView,
    parent: Trace | undefined,
    mayQueue: boolean,
    isTimed: boolean,
  ) {
    this.job = job;
    this.parent = parent;
    this.#isQueued = isTimed && mayQueue;
    this.madeAt = isTimed ? timeOf(job) : 0;
    this.#context = isTimed ? captureContext() : undefined;
  }

  /** A trace outlives its job only while the task runs on. */
  get isLeftBehind(): boolean {
    return this.job.state === "ended";
  }

  onBegin(): void {
    if (this.#isQueued) this.waited = timeOf(this.job) - this.madeAt;
    this.#isQueued = false;
  }

  onTaskEnd(): void {
    this.#hasTaskEnded = true;
    if (this.job.state === "ended") this.forget();
  }

  onEnd(): void {
    const { parent, job } = this;
    if (this.#hasTaskEnded) this.forget();
    if (job.listener.role === "helper") return;
    let isMeasured = false;
    for (const { watcher: { onEnd }, first } of watchers) {
      if (!onEnd || this.number < first) continue;
      if (!isMeasured) this.#measure(parent);
      isMeasured = true;
      runInContext(this.#context, onEnd, this);
    }
  }

  #measure(parent: Trace | undefined): void {
    this.lasted = timeOf(this.job) - this.madeAt;
    if (this.#isQueued) this.waited = this.lasted;
    if (parent && this.job.listener.kind === "attempt") {
      parent.waited += this.waited;
    }
  }

  forget(): void {
    this.#link.remove();
    this.parent = undefined;
  }
}

function setWatchers(next: typeof watchers): void {
  watchers = next;
  const isWatched = next.some(({ watcher }) => watcher.isTimed);
  const trace = (job: JobView, parent: unknown, mayQueue: boolean) =>
    new Trace(job, parent as Trace | undefined, mayQueue, isWatched);
  setTracer(next.length > 0 ? { isWatched, trace } : undefined);
  const oldest = next[0]?.first ?? Infinity;
  while (live.first && live.first.value.number < oldest) {
    live.first.value.forget();
  }
}

/** A watcher's view of the jobs. */
export interface Tracking {
  /** The traces that it sees, each after its parent. */
  traces(): Trace[];
  stop(): void;
}

/** Follows the jobs that are made from now on, until it is stopped. */
export function track(watcher: Watcher): Tracking {
  const entry = { watcher, first: count };
  setWatchers([...watchers, entry]);
  return {
    traces: () =>
      watchers.includes(entry)
        ? [...live].filter(({ number }) => number >= entry.first)
        : [],
    stop: () => setWatchers(watchers.filter((each) => each !== entry)),
  };
}
