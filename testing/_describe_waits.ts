// Says what a run that gives up was waiting for.

import type { ScheduledExecutor } from "../core/executor.ts";
import { describe } from "../future/engine/mod.ts";
import { describePath, type JobView } from "../task/engine/mod.ts";
import type { Trace } from "../task/watches/mod.ts";

/** How many tasks, and how many futures, a message lists. */
const MAX_LISTED = 10;

/** What to try when a run has waited in vain. */
export const STALL_ADVICE: string =
  "Likely causes are a promise that nothing settles, a timer on the real " +
  "clock, and I/O that is slow or that the clock cannot see. Wrap real work " +
  "in clock.hold(), or raise stallTimeout.";

/**
 * Lists the innermost tasks on `clocks`, and then `work` and the awaited futures.
 * If `work` is a function with no name, only what it waits for is listed.
 */
export function describeWaits(
  work: object,
  awaited: object[],
  traces: Trace[],
  clocks: (ScheduledExecutor | undefined)[],
): string {
  const tasks = describeTasks(traces, clocks, MAX_LISTED);
  const own = describe(work).replace(/^anonymous( <- |$)/, "");
  const futures = awaited.filter((future) => future !== work)
    .slice(0, MAX_LISTED).map(describe)
    .filter((text) => tasks.length === 0 || text !== "anonymous");
  const subjects = new Set([...tasks, own, ...futures]);
  subjects.delete("");
  return [...subjects].join("; ") || "a promise";
}

/** Marks each sleep in `waits` that is not among the `labels` of the clock's timers. */
export function markRealSleeps(waits: string, labels: string[]): string {
  return waits.replace(
    /\bsleep\(\d[^)]*\)/g,
    (sleep) =>
      labels.some((label) => label.includes(sleep))
        ? sleep
        : `${sleep} on the real clock or another scheduler`,
  );
}

/** Describes up to `count` of the innermost tasks on `clocks`, each with its owners. */
function describeTasks(
  traces: Trace[],
  clocks: (ScheduledExecutor | undefined)[],
  count: number,
): string[] {
  const innermost = traces.map(({ job }) => job).filter((job) =>
    clocks.includes(job.timing.clock) && job.listener.role !== "helper" &&
    // A service runs for as long as it likes, so no test waits for one until it stops.
    (job.listener.kind !== "service" || job.stopping) &&
    !job.children?.take(2).some(({ listener }) => listener.role !== "helper")
  );
  // A task in a queue names those that it waits for, so it says the most.
  const queued = innermost.filter((job) => job.state === "new");
  const others = innermost.filter((job) => job.state !== "new");
  return [...queued.slice(0, count / 2), ...others].slice(0, count).map(
    (job) => {
      const line: JobView[] = [job];
      for (const { parent } of line) if (parent) line.push(parent);
      return describePath(line.reverse());
    },
  );
}
