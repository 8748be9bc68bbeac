import type { Duration } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";

/** Options of a call that settles once its work has ended. A task's context fits. */
export interface RunOptions {
  /**
   * Stops the work; the call then rejects with `signal.reason`. If it is the
   * signal of an owned task, the call belongs to that task.
   */
  signal?: AbortSignal | null | undefined;
  /**
   * Stops the work; the call then rejects with `TimeoutError`. With 0, the work
   * never starts. Default: none.
   */
  timeout?: Duration | undefined;
  /**
   * How long to wait for work that has been told to stop. After that the call
   * goes on, and the error handler is told what was left behind. Default: 10 s.
   */
  grace?: Duration | undefined;
  /**
   * Set this for work that takes no signal. Once the call is stopped, it rejects
   * at once: nothing waits for the work, and nothing is reported. A slot of a
   * limiter or an upstream is still held until the work has really ended, but a
   * map's is freed. Default: `false`.
   */
  abandon?: boolean | undefined;
  /**
   * Names the call in messages. Default: the function's name. For an `Upstream` it also
   * steers the breaker, so there it should name a route and not a single request.
   */
  label?: string | undefined;
  /** Measures its times. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** {@linkcode RunOptions} of a call that gives one value. */
export interface ValueOptions<T> extends RunOptions {
  /** Gets a value that the work gave although the call rejects, to release it. */
  onLateResult?: ((value: T) => void) | undefined;
}
