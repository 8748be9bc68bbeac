import type { Link } from "../../core/_linked_list.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { MAX_DELAY, takeReal, unreplaced } from "../../core/_real_timers.ts";
import { timersAreReal } from "../../core/_system_timer.ts";
import { testHooks } from "../../core/_test_hooks.ts";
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

// These are taken at load, before a test installs fake timers.
const startRealTimer = takeReal("Timeout");
const realNow = unreplaced(performance.now).bind(performance);

/** What a call needs of its pool. */
export interface CallOwner {
  /** Says what a call that has not been sent is waiting for. */
  describeWait(call: IsolatedCall): string;
  /** Is told when a call has settled, for whatever reason. */
  onDone(call: IsolatedCall): void;
}

/**
 * One call, and its limits. The call waits for a free process, and then runs. A
 * process takes real time, so the limits ignore a fake scheduler and fake timers.
 */
export class IsolatedCall implements Producer {
  readonly future: AbstractFuture<unknown> = newFuture(this);
  readonly name: string;
  /** Its message, until that is sent. */
  request: Packet | undefined;
  /** Its place in the queue. */
  link: Link<IsolatedCall> | undefined;
  readonly #owner: CallOwner;
  /** Lets the clock of a test in virtual time move again. */
  readonly #releaseClock: (() => void) | undefined;
  #timer: Timer | undefined;

  constructor(
    name: string,
    request: Packet,
    owner: CallOwner,
  ) {
    this.name = name;
    this.request = request;
    this.#owner = owner;
    this.#releaseClock = testHooks?.holdClock(name);
  }

  /** Limits its wait for a process that is ready. */
  limitWait(ms: number): void {
    this.#after(ms, () => this.#expire(ms));
  }

  /**
   * Limits the run, from now. Call the returned function once the request is
   * sent.
   */
  limitRun(ms: number): () => void {
    const start = realNow();
    let sendingTime = 0;
    // While this thread was busy, the request may have lain unsent or the reply
    // unread. So extend the limit by that time. Even if no time was lost, wait
    // one more turn of the event loop for the reply.
    const extendOnce = () => {
      const lateness = realNow() - start - ms;
      const lost = Math.max(sendingTime, lateness > STALL ? lateness : 0);
      const cancel = startRealTimer(() => this.#expire(ms), Math.min(lost, ms));
      if (cancel) this.#timer = { cancel };
      else this.#expire(ms);
    };
    this.request = undefined;
    this.#timer?.cancel();
    this.#after(ms, extendOnce);
    return () => sendingTime = realNow() - start;
  }

  describe(): string {
    if (!this.request) return this.name;
    return `${this.name} (${this.#owner.describeWait(this)})`;
  }

  onDone(): void {
    this.#timer?.cancel();
    this.#owner.onDone(this);
    this.request = undefined;
    this.#releaseClock?.();
  }

  #after(ms: number, action: () => void): void {
    // `PLATFORM` is never early and takes any delay, but it follows fake timers.
    const cancel = !timersAreReal() && ms <= MAX_DELAY &&
      startRealTimer(action, ms);
    this.#timer = cancel
      ? { cancel }
      : startTimer(PLATFORM, action, ms, this.future);
  }

  #expire(ms: number): void {
    raise(this.future, timeoutError(ms, this.describe()));
  }
}
