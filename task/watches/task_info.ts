/** One live call, fork, item or attempt, as {@linkcode TaskWatch.snapshot} gives it. */
export interface TaskInfo {
  /** Such as `"scope"`, `"fork"`, `"run"`, `"map"`, `"item"`, `"attempt"` or `"service"`. */
  kind: string;
  /** Its `label`, or its function's name, or else a word for its kind. */
  label: string;
  /** Work is left behind if it still runs although its call has settled. */
  state: "waiting" | "running" | "stopping" | "left behind";
  /** Such as `"a slot"`, `"a permit of tokens"` or `"a retry's delay"`. */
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
