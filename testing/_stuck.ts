import type { ScheduledExecutor } from "../core/executor.ts";
import { describePath, type JobView, type Trace } from "../task/engine/mod.ts";

/** Describes up to `count` of the innermost tasks on `clock`, each with its owners. */
export function describeStuck(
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
