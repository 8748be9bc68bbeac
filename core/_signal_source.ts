import { Deadline } from "./_deadline.ts";
import { cancellationError } from "./_make_error.ts";
import {
  forgetOrigin,
  setOrigin,
  type SignalOrigin,
} from "./_signal_origin.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** What stands behind the signal of work that owns no other work. */
export class SignalSource implements SignalOrigin {
  deadline: Deadline | undefined;
  #hasLimit = false;
  #controller: AbortController | undefined;
  #state: "live" | "released" = "live";
  #aborted = false;
  #reason: unknown;

  /** `deadline` is that of the work around it. */
  constructor(deadline?: Deadline) {
    this.deadline = deadline;
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const { signal } = this.#controller = new AbortController();
    if (this.#state === "live") setOrigin(signal, this);
    if (this.#aborted) this.#controller.abort(this.reason);
    return signal;
  }

  get aborted(): boolean {
    return this.#aborted;
  }

  /** Why it aborted: the reason given, or else a `CancellationError`. */
  get reason(): unknown {
    if (this.#reason === undefined) this.#reason = cancellationError();
    return this.#reason;
  }

  abort(reason?: unknown): void {
    if (this.#aborted) return;
    this.#aborted = true;
    this.#reason = reason;
    this.#controller?.abort(this.reason);
  }

  limit(
    clock: ScheduledExecutor,
    expire: () => void,
    ms: number,
    owner: object,
  ): void {
    this.#hasLimit = true;
    this.deadline = new Deadline(this.deadline);
    this.deadline.start(clock, expire, ms, owner);
  }

  cancelLimit(): void {
    if (this.#hasLimit) this.deadline!.cancel();
  }

  /** Its task is over: no limit applies any more, and the signal lets go of it. */
  release(): void {
    this.#state = "released";
    if (this.#hasLimit) this.deadline!.release();
    if (this.#controller) forgetOrigin(this.#controller.signal);
  }
}
