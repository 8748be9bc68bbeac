// Queues decide when an attempt starts. Begin with `_gate.ts`.

export type { Account } from "./_account.ts";
export { Gate } from "./_gate.ts";
export { LONGEST_PAUSE } from "./_pause.ts";
export type { QueuedAttempt } from "./_queued_attempt.ts";
export { drainedError, lateError } from "./_refusals.ts";
