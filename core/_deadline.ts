import { IS_FAKE, type Limit, startLimit, TIME_LEFT } from "./_timer.ts";
import type { ScheduledExecutor } from "./executor.ts";

/**
 * A time limit, linked to the limits around it. Work with no limit of its own
 * shares the deadline of the work that encloses it.
 */
export class Deadline {
  #outer: Deadline | undefined;
  #timer: Limit | undefined;
  #expire: (() => void) | undefined;
  /** The one in this chain that passes first, so that depth costs nothing. */
  #nearest: Deadline | undefined;
  /** Whether it is a drain's limit, which `timeToPlanBy` leaves out. */
  readonly #isDrain: boolean;

  constructor(outer: Deadline | undefined, isDrain = false) {
    this.#isDrain = isDrain;
    this.#outer = outer;
    this.#nearest = outer && outer.#findNearest();
  }

  /** Calls `expire` after `ms`. This throws if the scheduler does. */
  start(
    clock: ScheduledExecutor,
    expire: () => void,
    ms: number,
    owner: object,
  ): void {
    this.#timer = startLimit(clock, expire, ms, owner);
    this.#expire = expire;
    const nearest = this.#findNearest();
    if (!nearest || ms < nearest.#ownTimeLeft()) this.#nearest = this;
  }

  /** Cancels its own limit. The outer ones still apply. */
  cancel(): void {
    this.#timer?.cancel();
    this.#timer = this.#expire = undefined;
  }

  /** Cancels its own limit, and drops the link to the outer ones. */
  release(): void {
    this.cancel();
    this.#outer = this.#nearest = undefined;
  }

  /** The milliseconds until the nearest limit, its own or an outer one. */
  timeLeft(): number {
    let left = this.#ownTimeLeft();
    for (let at = this.#outer; at; at = at.#outer) {
      left = Math.min(left, at.#ownTimeLeft());
    }
    return Math.max(0, left);
  }

  /**
   * The time by which a call decides whether to give up early. It leaves out the
   * limits of drains: work that gave up for one would look like work that failed.
   */
  timeToPlanBy(): number {
    let left = Infinity;
    // deno-lint-ignore no-this-alias
    for (let at: Deadline | undefined = this; at; at = at.#outer) {
      if (!at.#isDrain) left = Math.min(left, at.#ownTimeLeft());
    }
    return Math.max(0, left);
  }

  /** Like `timeLeft` in constant time, without an outer limit that started later. */
  timeToNearest(): number {
    const nearest = this.#findNearest();
    return nearest ? Math.max(0, nearest.#ownTimeLeft()) : Infinity;
  }

  /**
   * Expires the nearest limit now, if it has passed. Its timer cannot fire while
   * promise callbacks keep the event loop busy.
   */
  expireIfPassed(): void {
    const nearest = this.#findNearest();
    if (!nearest || nearest.#ownTimeLeft() > 0) return;
    if (!nearest.#timer![IS_FAKE]?.()) nearest.#expire!();
  }

  #ownTimeLeft(): number {
    return this.#timer?.[TIME_LEFT]() ?? Infinity;
  }

  #findNearest(): Deadline | undefined {
    if (!this.#nearest || this.#nearest.#timer) return this.#nearest;
    // That limit has been cancelled, so the chain must be searched again.
    let nearest: Deadline | undefined = this.#timer && this;
    for (let at = this.#outer; at; at = at.#outer) {
      const least = nearest ? nearest.#ownTimeLeft() : Infinity;
      if (at.#ownTimeLeft() < least) nearest = at;
    }
    return this.#nearest = nearest;
  }
}
