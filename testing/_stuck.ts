// Says what a run that gives up was waiting for.

import type { ScheduledExecutor } from "../core/executor.ts";
import { describe } from "../future/engine/mod.ts";
import { describePath, type JobView, type Trace } from "../task/engine/mod.ts";

/** How many tasks, and how many futures, a message lists. */
const MAX_LISTED = 10;

/**
 * Lists the innermost tasks on `clock`, and then `work` and the awaited futures.
 * If `work` is a function with no name, only what it waits for is listed.
 */
export function describeWaits(
  work: object,
  awaited: object[],
  traces: Trace[],
  clock: ScheduledExecutor,
): string {
  const tasks = describeTasks(traces, clock, MAX_LISTED);
  const own = describe(work).replace(/^anonymous( <- |$)/, "");
  const futures = awaited.filter((future) => future !== work)
    .slice(0, MAX_LISTED).map(describe)
    .filter((text) => tasks.length === 0 || text !== "anonymous");
  const subjects = new Set([...tasks, own, ...futures]);
  subjects.delete("");
  return [...subjects].join("; ") || "a promise";
}

/** Describes up to `count` of the innermost tasks on `clock`, each with its owners. */
function describeTasks(
  traces: Trace[],
  clock: ScheduledExecutor,
  count: number,
): string[] {
  const innermost = traces.map(({ job }) => job).filter((job) =>
    job.timing.clock === clock && job.listener.role !== "helper" &&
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
