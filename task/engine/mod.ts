// The door of the task engine. `task/`, `upstream/` and `service/` build their
// calls from these pieces. Start with `_job.ts`, which holds the six rules.

// A job, and what its call, fork or item gives it.
export { Job } from "./_job.ts";
export type { JobListener, JobView, Timing } from "./_types.ts";
export { Stop } from "./_stop.ts";
export { Lease, type SlotHolder } from "./_lease.ts";

// A call's options and its promise.
export {
  DEFAULTS,
  type Defaults,
  type Settings,
  toLateResultHook,
  toSettings,
} from "./_settings.ts";
export { Answer } from "./_answer.ts";

// Sources.
export { Feed, type FeedListener } from "./_feed.ts";
export { isReadable, markAsOwnStream } from "./_source_reader.ts";

// Retries.
export { type Policy, toPolicy } from "./_retry_policy.ts";
export {
  type Attempt,
  type Attempts,
  type Recipient,
  RetryLoop,
  type Verdict,
} from "./_retry_loop.ts";

// Rates, and the time of a queue.
export { type Grant, Pace, type Rate, toRate } from "./_pace.ts";
export { type ClockListener, QueueClock } from "./_queue_clock.ts";
export { PerClock } from "./_per_clock.ts";

// Messages and watches.
export {
  describePath,
  listJobs,
  markAsQueuePlace,
  MAX_LISTED,
  queuedFor,
} from "./_describe.ts";
export { timeOf, type Trace, track } from "./_trace.ts";
export { tracer } from "./_tracer.ts";
