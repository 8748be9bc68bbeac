import { NativePromise } from "../../core/_host.ts";
import { rejectTraced } from "../../core/_stack_trace.ts";
import type { JobView } from "./_types.ts";

/** The promise that a call returns, together with the means to settle it. */
export class CallPromise<T> {
  #resolve!: (value: T | PromiseLike<T>) => void;
  #reject!: (error: unknown) => void;
  readonly promise: Promise<T> = new NativePromise((resolve, reject) => {
    this.#resolve = resolve;
    this.#reject = reject;
  });

  /** Fulfils the promise, whatever became of the job. */
  fulfil(value: T): void {
    this.#resolve(value);
  }

  /** Settles the promise by the outcome of `job`, which has just ended. */
  give({ stopping }: JobView, value: T): void {
    if (!stopping) return this.#resolve(value);
    const { stop } = stopping;
    if (stopping.isFromParent) {
      // The stop is the parent's to report, so this is no unhandled rejection.
      this.promise.catch(() => {});
      this.#reject(stop.reason);
    } else if (stop.kind === "timeout") {
      this.#resolve(rejectTraced(() => stop.error as Error));
    } else this.#reject(stop.error);
  }
}
