import { startTimer, type Timer } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { fail } from "./_settle.ts";
import { AbstractFuture } from "./abstract_future.ts";

/** A future with one timer, which is cleared once the future is done. */
export abstract class TimedFuture<T> extends AbstractFuture<T> {
  #timer: Timer | undefined;

  /** Calls `expire` after `ms`. A scheduler that throws fails the future. */
  arm(scheduler: ScheduledExecutor, ms: number): void {
    if (this.isDone()) return;
    try {
      this.#timer = startTimer(scheduler, () => this.expire(), ms, this);
      // It can end meanwhile: Deno's first `setTimeout` runs microtasks.
      if (this.isDone()) this.disarm();
    } catch (error) {
      fail(this, error);
    }
  }

  /** Clears the timer. */
  protected disarm(): void {
    const timer = this.#timer;
    this.#timer = undefined;
    timer?.cancel();
  }

  /** Called when the timer fires. */
  protected abstract expire(): void;

  protected override afterDone(): void {
    this.disarm();
  }
}
