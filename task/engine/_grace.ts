// The grace rule: how long a stopped job waits, and whom it blames.
//
// Nested calls are stopped together, so their graces end together. If they all
// gave up at that moment, an outer clean-up would run before an inner one. So
// the innermost work is left behind first, and the calls around it get a second
// period to unwind in. There is no third, however deep they are nested.
//
// Take a scope whose body awaits a `retry`, whose attempt ignores its signal. When
// the grace ends, `findStuck` gives only the attempt, since the other two may just
// be waiting for it. `markCallersHeldUp` marks those two, which earns them the
// second period, and the attempt is left behind.
//
// A job is "stuck" if it has no call under it to blame for its wait, so that giving up on
// such calls would not free it. A job is "held up" if it spent its grace waiting for a call
// that had stuck work.

import { timeoutError } from "../../core/_make_error.ts";
import { startTimer } from "../../core/_timer.ts";
import { guard, report } from "../../core/error_handler.ts";
import { listJobs } from "./_describe.ts";
import type { JobView } from "./_types.ts";

/** The jobs that the error handler has been told of. */
const reported = new WeakSet<JobView>();

/** Bounds the wait of a job that has just been stopped. */
export function startGrace(job: JobView): void {
  if (job.timing.abandon) job.giveUp();
  else if (job.timing.grace < Infinity && !sharesParentTimer(job)) {
    setTimer(job);
  }
}

/** Whether the parent's grace timer ends the grace of this job at the right time too. */
function sharesParentTimer({ parent, timing, stopping }: JobView): boolean {
  return stopping!.isFromParent && !!parent?.isOpen && !parent.timing.abandon &&
    parent.timing.grace === timing.grace &&
    parent.timing.clock === timing.clock;
}

function setTimer(job: JobView): void {
  const { clock, grace } = job.timing;
  const endGrace = () => onGraceEnd(job);
  guard(() => {
    job.stopping!.graceTimer = startTimer(clock, endGrace, grace, job);
  });
}

/** Leaves behind only the stuck jobs if that may let `top` unwind, and otherwise all. */
function onGraceEnd(top: JobView): void {
  const stopping = top.stopping!;
  const jobs = innermostFirst(top);
  if (!stopping.isExtended) {
    // A map that is calling `onSkipped` has a grace of its own for that. Its callers have
    // only been waiting for it, so they too get the second period.
    for (const job of jobs) {
      const isClosing = job.state === "closing";
      if (isClosing && job.listener.hasBoundedClose) markCallersHeldUp(job);
    }
    const stuck = findStuck(jobs, top);
    for (const job of stuck) if (isDue(job, top)) markCallersHeldUp(job);
    if (stopping.wasHeldUp) {
      stopping.isExtended = true;
      setTimer(top);
      return leaveBehind(stuck, top);
    }
  }
  // Callers with a longer grace have spent a part of it waiting for `top`.
  markCallersHeldUp(top);
  leaveBehind(jobs, top);
}

/** `top` and all the jobs under it, each before its parent. */
function innermostFirst(top: JobView): JobView[] {
  const jobs = [top];
  for (const job of jobs) {
    for (const child of job.children ?? []) jobs.push(child);
  }
  return jobs.reverse();
}

/** Whether the grace of `job` is over, given that the grace of `top` is. */
function isDue(job: JobView, top: JobView): boolean {
  return job.isOpen && job.timing.clock === top.timing.clock &&
    job.timing.grace <= top.timing.grace;
}

/** The jobs whose wait would not be ended by giving up on a call under them. */
function findStuck(jobs: JobView[], top: JobView): JobView[] {
  // These are the jobs with a call under them that is about to be given up on.
  const callers = new Set<JobView | undefined>();
  for (const job of jobs) {
    const isDueCall = job.listener.role === "call" && isDue(job, top);
    if (isDueCall || callers.has(job)) callers.add(job.parent);
  }
  // A job that was held up earlier is not stuck, since it has not had a whole grace to unwind
  // in. That holds even if the call that held it up had a shorter grace, and has ended.
  // A job that is closing, or has a longer grace, cannot be given up on. It counts as stuck if
  // its parent does, so that the report names it with that parent.
  const stuck = new Set<JobView | undefined>();
  for (const job of [...jobs].reverse()) {
    const isStuck = isDue(job, top)
      ? !callers.has(job) && !job.stopping!.wasHeldUp
      : stuck.has(job.parent);
    if (isStuck) stuck.add(job);
  }
  return jobs.filter((job) => stuck.has(job));
}

/** Finds the nearest call at or above `stuck`, and marks its stopped ancestors as held up. */
function markCallersHeldUp(stuck: JobView): void {
  let call: JobView | undefined = stuck;
  while (call && call.listener.role !== "call") call = call.parent;
  let job = call?.parent;
  for (; job?.stopping && !job.stopping.wasHeldUp; job = job.parent) {
    job.stopping.wasHeldUp = true;
  }
}

/** Reports those of `jobs` that are still at work, and gives up on those that are due. */
function leaveBehind(jobs: JobView[], top: JobView): void {
  const busy = jobs.filter((job) =>
    job.state !== "joining" && !reported.has(job)
  );
  for (const job of busy) reported.add(job);
  if (busy.length > 0) {
    const subject = `${listJobs(busy)} to stop; left behind`;
    report(timeoutError(top.timing.grace, subject));
    for (let job: JobView | undefined = top; job; job = job.parent) {
      job.listener.onLeftBehind?.(jobs);
    }
  }
  for (const job of jobs) if (isDue(job, top)) job.giveUp();
}
