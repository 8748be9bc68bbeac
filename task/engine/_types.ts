// What a job and the code around it know of each other.

import type { Deadline } from "../../core/_deadline.ts";
import type { LinkedList } from "../../core/_linked_list.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import type { SlotHolder } from "./_lease.ts";
import type { Stop, StopState } from "./_stop.ts";

/**
 * Where a job is in its life.
 *
 * - `new`: its task has not started. It may be in a queue.
 * - `running`: its task has started, and has not ended.
 * - `joining`: its task has ended, and it waits for its children.
 * - `closing`: it waits for no task any more, and its clean-ups are running.
 * - `ended`: it has told its listener of its outcome, and has left its parent.
 *
 * These are all the transitions:
 *
 *     new     → running   begin() lets the task start, or addChild() makes it running.
 *     new     → joining   It is stopped first, so the task never starts.
 *     running → joining   The task returns or throws.
 *     running → closing   Its grace ends, or it is abandoned. The task runs on.
 *     joining → closing   Its last child ends, or its grace does.
 *     closing → ended     Its clean-ups are done, at once if it has none.
 *
 * Being stopped is not a state, since a stopped job takes the same steps.
 */
export type JobState = "new" | "running" | "joining" | "closing" | "ended";

/** How a job waits for work that it has stopped. Forks and items share their call's. */
export interface Timing {
  readonly clock: ScheduledExecutor;
  readonly grace: number;
  readonly abandon: boolean;
}

/**
 * How a job relates to the task that started it.
 *
 * - `call`: whoever started it may be waiting for its end, as for a call's promise. Attempts,
 *   services and iterations are calls in this sense too.
 * - `part`: a fork, an item or a timed call. Once it is stopped, the starting task does
 *   not wait for it. The job of the starting task still does.
 * - `helper`: a source or a hook, which is a part that the user did not start.
 */
export type Role = "call" | "part" | "helper";

/** The call, fork, item or service that has a job. The job tells it of these events. */
export interface JobListener<T = unknown> {
  /** Such as `"scope"` or `"item"`. */
  readonly kind: string;
  readonly role: Role;
  /** Its label, or its function's name, or else a word for its kind. */
  readonly name: string;
  /** Such as `"attempt 2"`. */
  readonly detail?: string;
  /** What it is queued for or paused by right now, such as `"a slot"`. */
  readonly waitingFor?: string | undefined;
  /** Whether it is a stream that can go on only once it is read. */
  readonly awaitsReader?: boolean;
  /** The names of the tasks that hold the slots for which it is queued. */
  readonly heldBy?: string | undefined;
  /** Whether its call was made with no watch on, although its job is made later. */
  readonly predatesWatch?: boolean;
  /**
   * The grace of a child that `addChild` makes, such as a timed call. Default: the
   * job's own grace.
   */
  readonly childGrace?: number;
  /** Gives the `cause` of its `TimeoutError`. */
  readonly timeoutOptions?: ErrorOptions | undefined;
  /** Whether the wait that `onClose` asks for has a grace of its own. */
  readonly hasBoundedClose?: boolean;
  /** The stop to show to a watch, for a job that ends by a stop even when it succeeds. */
  stopToReport?(): Stop | undefined;
  /** It has been stopped, or has failed. */
  onStop?(stop: Stop): void;
  /** It waits for no task any more. It ends once the returned promise fulfils. */
  onClose?(): Promise<void> | undefined;
  /** It is about to end with `value`. If this returns a stop, it fails with that instead. */
  failureIn?(value: T): Stop | undefined;
  /** It has ended: with `value`, unless it has been stopped. */
  onEnd?(value: T): void;
  /** Its task gave a value although it had been stopped. */
  onLateResult?(value: T): void;
  /** A grace has ended at or under its job, so `jobs` are being left behind. */
  onLeftBehind?(jobs: readonly JobView[]): void;
}

/** As much of a job as messages, watches and the grace rule need. */
export interface JobView {
  readonly listener: JobListener<never>;
  readonly timing: Timing;
  readonly state: JobState;
  /** Whether it still waits for its task or its children. */
  readonly isOpen: boolean;
  readonly parent: JobView | undefined;
  readonly children: LinkedList<JobView> | undefined;
  readonly stopping: StopState | undefined;
  readonly deadline: Deadline | undefined;
  /** The futures that its task is known to wait for. */
  futures(): Iterable<object>;
  /** Keeps the slot of `holder` taken while this job's task, or that of a later child, runs. */
  keepSlot(holder: SlotHolder): void;
  /** Keeps the slot of `holder` taken until the job has ended, clean-ups included. */
  keepSlotUntilEnd(holder: SlotHolder): void;
  /** Ends its wait, although some of its work runs on. */
  giveUp(): void;
}
