/** One live call, fork, item or attempt, as {@linkcode TaskWatch.snapshot} gives it. */
export interface TaskInfo {
  /**
   * One of `"scope"`, `"fork"`, `"run"`, `"map"`, `"stream"`, `"forEach"`, `"item"`,
   * `"retry"`, `"upstream"`, `"attempt"`, `"timed call"`, `"single flight"`,
   * `"shared work"`, `"service"` and `"iteration"`. A map's source or `onSkipped`
   * appears only if it is left behind, as `"source"` or `"hook"`.
   */
  kind: string;
  /** Its `label`, or its function's name, or else a word for its kind. */
  label: string;
  /** Work is left behind if it still runs although its call has settled. */
  state: "waiting" | "running" | "stopping" | "left behind";
  /**
   * Such as `"a slot"`, `"a slot of its key"`, `"a permit of tokens"`,
   * `"a retry's delay"` or `"the source"`.
   */
  waitingFor?: string;
  /** The milliseconds since it was called. */
  age: number;
  /** The milliseconds until the nearest limit. It is absent if there is none. */
  timeLeft?: number;
  /** The work that it owns, oldest first. */
  children: TaskInfo[];
}

/** How one call, fork, item or attempt went. Its times are in milliseconds. */
export interface TaskReport {
  /** The same as {@linkcode TaskInfo.kind}. */
  kind: string;
  /** The same as {@linkcode TaskInfo.label}. It never holds a key, an item or an index. */
  label: string;
  /** `"timed out"` includes an owner's time limit, and `"rejected"` means refused. */
  outcome: "succeeded" | "failed" | "timed out" | "cancelled" | "rejected";
  /** How long it waited for a slot or a turn. */
  waited: number;
  /** How long it lasted apart from that. */
  ran: number;
  /** Its error, or the reason for which it was stopped. It is absent after a success. */
  error?: unknown;
}
