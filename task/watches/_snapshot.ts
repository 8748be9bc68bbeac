// Turns traces into the plain data that a watch gives out.

import { queuedFor, type Stop } from "../engine/mod.ts";
import { timeOf, type Trace } from "./_tracking.ts";
import type { TaskInfo, TaskReport } from "./task_info.ts";

/** The trees of live work, and each attempt's number as text. */
export interface Snapshot {
  readonly roots: TaskInfo[];
  readonly attempts: Map<TaskInfo, string>;
}

/** Builds the trees in one pass, which is possible since parents come first. */
export function takeSnapshot(traces: Trace[]): Snapshot {
  const snapshot: Snapshot = { roots: [], attempts: new Map() };
  const infos = new Map<Trace | undefined, TaskInfo | undefined>();
  for (const trace of traces) {
    const parent = infos.get(trace.parent);
    const { role, kind, detail } = trace.job.listener;
    // What a source starts is shown under its map.
    if (role === "helper" && !trace.isLeftBehind) {
      infos.set(trace, parent);
      continue;
    }
    const info = toInfo(trace, parent?.timeLeft ?? Infinity);
    infos.set(trace, info);
    (parent?.children ?? snapshot.roots).push(info);
    if (kind === "attempt") snapshot.attempts.set(info, detail!);
  }
  return snapshot;
}

function toInfo(trace: Trace, parentTimeLeft: number): TaskInfo {
  const { job } = trace;
  const waitingFor = trace.isLeftBehind ? undefined : queuedFor(job);
  const timeLeft = job.stopping || !job.isOpen
    ? Infinity
    : Math.min(parentTimeLeft, job.deadline?.timeToNearest() ?? Infinity);
  return {
    kind: job.listener.kind,
    label: job.listener.name,
    state: trace.isLeftBehind
      ? "left behind"
      : job.stopping
      ? "stopping"
      : waitingFor
      ? "waiting"
      : "running",
    ...waitingFor && { waitingFor },
    age: timeOf(job) - trace.madeAt,
    ...timeLeft !== Infinity && { timeLeft },
    children: [],
  };
}

function outcomeOf(
  stop: Stop | undefined,
  isFromParent: boolean,
): TaskReport["outcome"] {
  if (!stop) return "succeeded";
  if (stop.isTimeLimit) return "timed out";
  if (isFromParent || stop.kind === "abort") return "cancelled";
  return stop.kind === "refusal" ? "rejected" : "failed";
}

/** The report of a job that has just ended. */
export function toReport({ job, waited, lasted }: Trace): TaskReport {
  const { listener, stopping } = job;
  const stop = listener.stopToReport ? listener.stopToReport() : stopping?.stop;
  const isFromParent = stopping?.isFromParent ?? false;
  const report: TaskReport = {
    kind: listener.kind,
    label: listener.name,
    outcome: outcomeOf(stop, isFromParent),
    waited,
    ran: Math.max(0, lasted - waited),
  };
  if (stop) report.error = isFromParent ? stop.reason : stop.error;
  return report;
}
