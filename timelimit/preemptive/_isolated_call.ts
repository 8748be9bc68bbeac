import type { Link } from "../../core/_linked_list.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { platformNow, takeReal } from "../../core/_real_timers.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { PLATFORM } from "../../core/system_scheduler.ts";
import {
  type AbstractFuture,
  newFuture,
  type Producer,
  raise,
} from "../../future/engine/mod.ts";
import type { Packet } from "./_codec.ts";

/** A timer that is over this many ms late shows that this thread was busy. */
const STALL = 20;

const startRealTimer = takeReal("Timeout");

/** What a call needs of its pool. */
export interface CallOwner {
  /** Says what a call that has not been sent is waiting for. */
  describeWait(call: IsolatedCall): string;
  /** Is told when a call has settled, for whatever reason. */
  onDone(call: IsolatedCall): void;
}

/**
 * One call, and its limits. The call waits for a free process, and then runs. A
 * process takes real time, so the limits never use a fake scheduler.
 */
export class IsolatedCall implements Producer {
  readonly future: AbstractFuture<unknown> = newFuture(this);
  readonly name: string;
  /** Its message, until that is sent. */
  request: Packet | undefined;
  /** Its place in the queue. */
  link: Link<IsolatedCall> | undefined;
  readonly #owner: CallOwner;
  #timer: Timer | undefined;

  constructor(
    name: string,
    request: Packet,
    owner: CallOwner,
  ) {
    this.name = name;
    this.request = request;
    this.#owner = owner;
  }

  /** Limits its wait for a process that is ready. */
  limitWait(ms: number): void {
    this.#timer = startTimer(PLATFORM, () => this.#expire(ms), ms, this.future);
  }

  /**
   * Limits the run, from now. Call the returned function once the request is
   * sent.
   */
  limitRun(ms: number): () => void {
    const start = platformNow();
    let sendingTime = 0;
    // While this thread was busy, the request may have lain unsent or the reply
    // unread. So extend the limit by that time. Even if no time was lost, wait
    // one more turn of the event loop for the reply.
    const lookAgain = () => {
      const lateness = platformNow() - start - ms;
      const lost = Math.max(sendingTime, lateness > STALL ? lateness : 0);
      const cancel = startRealTimer(() => this.#expire(ms), Math.min(lost, ms));
      if (cancel) this.#timer = { cancel };
      else this.#expire(ms);
    };
    this.request = undefined;
    this.#timer?.cancel();
    this.#timer = startTimer(PLATFORM, lookAgain, ms, this.future);
    return () => sendingTime = platformNow() - start;
  }

  describe(): string {
    if (!this.request) return this.name;
    return `${this.name} (${this.#owner.describeWait(this)})`;
  }

  onDone(): void {
    this.#timer?.cancel();
    this.#owner.onDone(this);
    this.request = undefined;
  }

  #expire(ms: number): void {
    raise(this.future, timeoutError(ms, this.describe()));
  }
}
