import {
  type CallerRequest,
  inRequest,
  joinRequest,
  type RequestMember,
} from "../../core/_workerd_request.ts";
import {
  fail,
  isDone,
  type OwnFuture,
  succeed,
  whenDone,
} from "../../future/engine/mod.ts";

/** A future in a limiter's queue. On workerd, it is settled in the request that made it. */
export class FutureWaiter implements RequestMember {
  readonly future: OwnFuture;
  readonly request: CallerRequest | undefined = joinRequest(this);
  readonly #leaveQueue: () => void;

  constructor(future: OwnFuture, leaveQueue: () => void) {
    this.future = future;
    this.#leaveQueue = leaveQueue;
  }

  /** Makes it leave the queue once its future is done, for whatever reason. */
  watch(): void {
    whenDone(this.future, () => {
      this.request?.leave();
      this.#leaveQueue();
    });
  }

  succeed(): void {
    inRequest(this.request, () => succeed(this.future));
  }

  fail(error: unknown): void {
    inRequest(this.request, () => fail(this.future, error));
  }

  get isDone(): boolean {
    return isDone(this.future);
  }

  onRequestEnded(): void {
    this.#leaveQueue();
  }

  onRequestResumed(error: Error): void {
    fail(this.future, error);
  }
}
