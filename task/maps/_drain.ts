import type { Deadline } from "../../core/_deadline.ts";
import { abortReason, onAbort } from "../../core/_signal.ts";
import type { Job } from "../engine/mod.ts";

/**
 * A map's graceful end: its signal and its time limit. The limit covers every
 * stage of a pipeline, so a drain lasts until the last of those has ended.
 */
export class Drain {
  readonly #signal: AbortSignal;
  readonly #timeout: number;
  /** The stages that are still at work, with their deadlines if there is a limit. */
  readonly #stages = new Map<Job, Deadline | undefined>();
  #hasStarted = false;
  #closeSource: ((reason: unknown) => void) | undefined;
  #stopListening: (() => void) | undefined;

  constructor(signal: AbortSignal, timeout: number) {
    this.#signal = signal;
    this.#timeout = timeout;
  }

  /** Applies the time limit to a stage. Items that start from now on see the deadline. */
  cover(job: Job): void {
    if (!job.isOpen || job.stopping) return;
    const hasLimit = this.#timeout !== Infinity;
    this.#stages.set(job, hasLimit ? job.addDeadline(true) : undefined);
    if (this.#hasStarted) this.#startLimit(job);
  }

  /** Calls `closeSource` when the drain starts, which may be at once. */
  listen(closeSource: (reason: unknown) => void): void {
    const start = () => this.start(abortReason(this.#signal));
    this.#closeSource = closeSource;
    if (this.#signal.aborted) start();
    else this.#stopListening = onAbort(this.#signal, start);
  }

  /** Starts the drain, unless it has started. */
  start(reason?: unknown): void {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    for (const job of this.#stages.keys()) this.#startLimit(job);
    this.#closeSource?.(reason);
  }

  #startLimit(job: Job): void {
    const deadline = this.#stages.get(job);
    if (deadline) job.startTimeout(this.#timeout, deadline, ", during a drain");
  }

  /** A stage has ended or has been stopped. */
  release(job: Job): void {
    this.#stages.get(job)?.cancel();
    if (!this.#stages.delete(job)) return;
    // Each stage has a timer for the same moment. The first to fire stops every stage,
    // so that they all fail with one error. During a drain, so does a stage's own `timeout`.
    const stop = job.stopping?.stop;
    if (this.#hasStarted && stop?.kind === "timeout") {
      for (const other of this.#stages.keys()) other.stop(stop);
    }
    if (this.#stages.size > 0) return;
    this.#stopListening?.();
    this.#stopListening = undefined;
  }
}
