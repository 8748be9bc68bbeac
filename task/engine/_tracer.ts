// The hook through which `task/watches/` follows jobs. With no watch on, a job only
// reads `tracer`, and a bundle that uses no watch leaves that folder out.

import type { JobView } from "./_types.ts";

/** Follows one job on behalf of the watches. */
export interface JobTrace {
  onBegin(): void;
  /** Its task has really ended, or will never start. */
  onTaskEnd(): void;
  onEnd(): void;
}

/** Starts to follow each new job. */
export interface Tracer {
  /**
   * Whether a `watchTasks` is on, and not only a test's watcher. If so, `retry` makes a
   * job for the call as well as for its first attempt, so that both are reported.
   */
  readonly isWatched: boolean;
  trace(
    job: JobView,
    parent: JobTrace | undefined,
    mayQueue: boolean,
  ): JobTrace;
}

/** The current tracer, if anyone is watching. */
export let tracer: Tracer | undefined;

/** Makes `next` the current tracer. */
export function setTracer(next: Tracer | undefined): void {
  tracer = next;
}
