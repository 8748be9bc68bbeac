import { checkOptional } from "../../core/_check.ts";
import { DISPOSE, NativePromise } from "../../core/_host.ts";
import { report } from "../../core/error_handler.ts";
import { INSPECT, thenOf } from "../../future/engine/mod.ts";
import { printTasks } from "./_print_tasks.ts";
import { takeSnapshot, toReport } from "./_snapshot.ts";
import { type Trace, track } from "./_tracking.ts";
import type { TaskInfo, TaskReport } from "./task_info.ts";

/** A view of the work that is in progress. Disposing of it stops it. */
export interface TaskWatch extends Disposable {
  /** The trees of live work, as plain data that is fit for JSON. */
  snapshot(): TaskInfo[];
  /**
   * The same as indented text, with similar siblings folded. It has at most 16 levels,
   * 20 lines of siblings, and about 150 lines in all.
   */
  toString(): string;
  /** Ends the watch. It then reports nothing, and its snapshot is empty. */
  stop(): void;
}

/**
 * Watches the calls that start from now on, until they have really ended.
 *
 * Several watches may be on at once. While none is on, nothing is tracked.
 *
 * A service that is made of hooks appears from its start until its last clean-up, above
 * the calls that it owns, and its clean stop counts as `"succeeded"`. A timed call
 * appears only if a task or a service owns it. Futures do not appear.
 *
 * @example
 * ```ts
 * import { ConcurrencyLimiter, sleep, watchTasks } from "@belay/concurrent";
 * import { assertEquals, assertStringIncludes } from "@std/assert";
 *
 * const outcomes: string[] = [];
 * using watch = watchTasks(({ outcome }) => outcomes.push(outcome));
 * const limiter = new ConcurrencyLimiter(1);
 * const saves = [1, 2, 3].map(() => limiter.run(() => sleep(1), { label: "save" }));
 * assertStringIncludes(`${watch}`, "2 × save  waiting for a slot");
 * await Promise.all(saves);
 * assertEquals(outcomes, ["succeeded", "succeeded", "succeeded"]);
 * ```
 *
 * @param onEnd Is called once for each call, fork, item and attempt, in that
 * call's async context. Its errors go to the error handler.
 * @returns The watch.
 * @throws {TypeError} If `onEnd` is given and is not a function.
 */
export function watchTasks(onEnd?: (report: TaskReport) => void): TaskWatch {
  checkOptional("onEnd", onEnd, "function");
  function tell(trace: Trace): void {
    try {
      const result: unknown = onEnd!(toReport(trace));
      if (thenOf(result)) NativePromise.resolve(result).catch(report);
    } catch (error) {
      report(error);
    }
  }
  const { traces, stop } = track({ isTimed: true, onEnd: onEnd && tell });
  const toString = () => printTasks(takeSnapshot(traces()));
  const watch = {
    snapshot: () => takeSnapshot(traces()).roots,
    toString,
    stop,
    [DISPOSE]: stop,
    [INSPECT]: toString,
  };
  return watch as unknown as TaskWatch;
}
