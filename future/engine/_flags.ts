// The bits of a future's state.

/** The slot holds the value. */
export const FULFILLED = 1;
/** The slot holds the failure. */
export const REJECTED = 2;
/**
 * The slot holds the reason, or the `CancellationError` once `WRAPPED` is set.
 */
export const CANCELLED = 4;
/** Any of the three outcomes. */
export const DONE = 7;
/** It was cancelled with `mayInterruptIfRunning`. */
export const INTERRUPTED = 8;
/** Its `CancellationError` has been made. */
export const WRAPPED = 16;
/** It takes its outcome from another future or thenable. */
export const FOLLOWING = 32;
/** Something handles its failure, so that is not an unhandled rejection. */
export const OBSERVED = 64;
/** The library made its failure, and so may give that a better stack trace. */
export const OWN_ERROR = 128;
/** It has no state of its own: the slot holds the future that it stands for. */
export const FORWARDS = 256;
