// Names jobs in messages, in bounded space.

import { clip, joinNames } from "../../core/_show.ts";
import { describe, ownFuture } from "../../future/engine/mod.ts";
import type { JobView } from "./_types.ts";

/** How many tasks a message lists. */
export const MAX_LISTED = 10;

/** How many steps a path shows at each of its ends. */
const PATH_END = 4;

/** The futures that are places in a queue, such as a wait for a permit. */
const queuePlaces = new WeakSet<object>();

/** Notes that a task which waits for `future` is queued, and not at work. */
export function markAsQueuePlace(future: object): void {
  queuePlaces.add(future);
}

/** The name of a job, as in `orders (attempt 2)`. */
export function nameJob({ listener: { name, detail } }: JobView): string {
  return clip(name, 100) + (detail ? ` (${detail})` : "");
}

/** Lists `jobs`, which may be only the first few of `total`. */
export function listJobs(
  jobs: readonly JobView[],
  total = jobs.length,
): string {
  const names = [...new Set(jobs.map(nameJob))];
  return joinNames(names, MAX_LISTED) +
    (total > jobs.length ? ` and ${total - jobs.length} more` : "");
}

/** What `job` is queued for, if anything. */
export function queuedFor(job: JobView): string | undefined {
  const { waitingFor } = job.listener;
  if (waitingFor) return waitingFor;
  for (const future of job.futures()) {
    if (queuePlaces.has(future)) return describe(future);
  }
}

/** The path from `top` down to its innermost work, as in `page > query > a slot`. */
export function describeWork(top: JobView): string {
  const jobs = [top];
  for (const job of jobs) {
    // A stream that waits for its reader is not waiting for its open source.
    if (job.listener.awaitsReader) break;
    // A map's first child is its source, which is named only if no item is running.
    const children = job.children?.take(2) ?? [];
    const next = children.find(({ listener }) => listener.role !== "helper");
    if (children.length > 0) jobs.push(next ?? children[0]!);
  }
  return describePath(jobs);
}

/** Names `jobs`, each the parent of the next, and then what the last one waits for. */
export function describePath(jobs: readonly JobView[]): string {
  // An attempt or an item repeats its call's name, so the call is left out.
  const steps = jobs.filter(({ listener }, i) => {
    const child = jobs[i + 1]?.listener;
    return !child?.detail || listener.detail || child.name !== listener.name;
  }).map(nameJob);
  const wait = describeWait(jobs.at(-1)!);
  if (wait) steps.push(clip(wait, 300));
  if (steps.length > 2 * PATH_END + 1) {
    steps.splice(PATH_END, steps.length - 2 * PATH_END, "…");
  }
  return clip(steps.join(" > "), 900);
}

function describeWait(job: JobView): string | undefined {
  const { waitingFor, heldBy } = job.listener;
  if (waitingFor) return waitingFor + (heldBy ? `, held by ${heldBy}` : "");
  for (const future of job.futures()) {
    if (ownFuture(future)) return describe(future);
  }
}
