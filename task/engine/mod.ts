// The entry point of the task engine. `task/`, `upstream/` and `service/` build their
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
  plainSettings,
  type Settings,
  toLateResultHook,
  toSettings,
} from "./_settings.ts";
export { CallPromise } from "./_call_promise.ts";

// Messages, and the hook through which watches follow jobs.
export {
  describePath,
  listJobs,
  markAsQueuePlace,
  MAX_LISTED,
  queuedFor,
} from "./_describe.ts";
export { type JobTrace, setTracer, tracer } from "./_tracer.ts";
