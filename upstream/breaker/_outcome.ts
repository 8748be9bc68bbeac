// What the breaker is told about a call, its attempts, and how each attempt ends.

/** The traits by which the breaker tells one kind of call from another. */
export interface CallKind {
  readonly key: string | undefined;
  readonly label: string | undefined;
  /** How many ms an attempt may take. */
  readonly timeLimit: number;
}

/** A call, as the breaker sees it. */
export interface CallView extends CallKind {
  readonly waitsForReady: boolean;
  /** Whether its `timeLimit` may shrink as time passes. */
  readonly hasDeadline: boolean;
  /** How many of its attempts have failed or met a pause. The breaker sets this. */
  failures: number;
  /** How many attempts, of any call, had started at its first failure since a probe last succeeded. The breaker sets this. */
  attemptsBeforeFirstFailure: number;
}

/** The breaker's record of an attempt that has started. */
export interface AttemptRecord {
  readonly call: CallView;
  readonly startedAt: number;
  /** Attempts are numbered from 1, in the order in which they start. */
  number: number;
  /**
   * Whether it met a pause, and its retry must wait for the backoff too. That is so if an earlier
   * pause has not helped, or if its call has failed before and no later attempt has succeeded.
   */
  needsBackoff: boolean;
}

/** An outcome that may mean that the server is in trouble. */
export type AttemptFailure =
  /** The attempt failed with a retriable error. */
  | { readonly kind: "error"; readonly error: unknown }
  /** The attempt timed out, and had at least the upstream's own `attemptTimeout`. */
  | { readonly kind: "timeout"; readonly error: object }
  /** The attempt timed out after `ms`, at its call's deadline or shorter `attemptTimeout`. */
  | {
    readonly kind: "caller timeout";
    readonly error: object;
    readonly ms: number;
  };

/** The server has asked for a delay of `ms`, as with `Retry-After`. */
export interface PauseRequest {
  readonly kind: "pause";
  readonly error: unknown;
  readonly ms: number;
}

/** What an attempt has found out about the server. A stream may succeed, and fail later. */
export type Outcome =
  /** The server works: it gave a value, a first chunk, or an error that is the call's own. */
  | { readonly kind: "success" }
  | AttemptFailure
  | PauseRequest
  /** The caller aborted the attempt before it had found out anything. */
  | { readonly kind: "abort" };
