import { timeoutError } from "../../core/_make_error.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { report } from "../../core/error_handler.ts";
import { type Job, Stop } from "../../task/engine/mod.ts";

/** For how many ms the first chunk of a stream with no deadline may be unread. */
const LIMIT = 60_000;

/** Closes a stream that nobody has begun to read, since it would hold its slot for good. */
export class UnreadLimit {
  readonly #job: Job;
  #timer: Timer | undefined;

  /** Starts the limit. `job` is the stream's call. */
  constructor(job: Job) {
    this.#job = job;
    this.#setTimer();
  }

  cancel(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #setTimer(): void {
    const job = this.#job;
    try {
      this.#timer = startTimer(
        job.timing.clock,
        () => this.#expire(),
        LIMIT,
        job,
      );
    } catch (error) {
      job.abort(error);
    }
  }

  #expire(): void {
    const job = this.#job;
    this.#timer = undefined;
    // An outer deadline may be cancelled while the stream lives on, so it is checked again.
    if ((job.deadline?.timeLeft() ?? Infinity) < Infinity) {
      return this.#setTimer();
    }
    const error = timeoutError(
      LIMIT,
      `a reader of the stream from ${job}, which is now closed. Read it, call its return(), or give it a timeout if it is read late`,
    );
    job.stop(new Stop("timeout", error));
    report(error);
  }
}
