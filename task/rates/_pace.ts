import { checkCount, refuse } from "../../core/_check.ts";
import { lostInSum, roundingOf, roundTimeNear } from "../../core/_rounding.ts";
import { type Duration, toPositiveMillis } from "../../core/duration.ts";

/** A rate, checked. `per` is in milliseconds. */
export interface Rate {
  readonly permits: number;
  readonly per: number;
  readonly burst: number;
}

/** Checks a rate. `path` comes before the name of each argument in an error. */
export function toRate(
  permits: number,
  per: Duration,
  burst = 1,
  path = "",
): Rate {
  checkCount(`${path}permits`, permits, 1);
  if (!Number.isSafeInteger(permits)) {
    refuse(`${path}permits`, permits, "a safe integer", RangeError);
  }
  const ms = toPositiveMillis(`${path}per`, per);
  if (ms === Infinity) refuse(`${path}per`, ms, "finite", RangeError);
  checkCount(`${path}burst`, burst, 1);
  if (burst > permits) {
    throw new RangeError(
      `Cannot accept ${path}burst: ${burst} is more than the ${permits} permits of a period`,
    );
  }
  return { permits, per: ms, burst };
}

/** Permits that were granted at `time`, or a little before it. */
export interface Grant {
  time: number;
  count: number;
  next: Grant | undefined;
}

/** Past this many log entries, grants that are close in time share one, to bound memory. */
const MAX_GRANTS = 4096;

/** The schedule makes up for a timer that is up to this many ms late, but not for a stall. */
const MAX_CATCH_UP = 25;

/**
 * Decides when permits may be granted: GCRA with a sliding-window log. It reads no
 * clock and sets no timer, and works only on the times that it is given.
 *
 * Two rules apply together. The GCRA schedule spreads the grants evenly. The log of
 * the last period caps them, even if the schedule allows a burst or catches up.
 */
export class Pace {
  readonly #rate: Rate;
  /** The time that one permit takes, which GCRA calls the emission interval. */
  readonly #interval: number;
  /** How much idle time can be saved up for a burst, which GCRA calls the burst tolerance. */
  readonly #tolerance: number;
  /** When the schedule allows the next grant: GCRA's theoretical arrival time, less the tolerance. */
  #next = -Infinity;
  /**
   * The rounding error of the last addition to `#next`. It is added to the next step
   * (compensated summation), so that errors do not add up.
   */
  #lost = 0;
  /**
   * Until this time the schedule may lag behind the clock, to make up for a late timer. After
   * a timer leaves it N ms behind, the overdue permits may be granted for N ms more, since the
   * clock moves meanwhile. A later grant skips the backlog, so no burst is saved up.
   */
  #catchUpEnd = -Infinity;
  /** Refunded time by which `#next` could not move back. It shortens the next steps. */
  #credit = 0;
  /** No refund moves the schedule back before this. */
  #heldUntil = -Infinity;
  #oldest: Grant | undefined;
  #newest: Grant | undefined;
  /** When the first permit of the newest entry was granted. */
  #newestSince = -Infinity;
  #entries = 0;
  #logged = 0;

  constructor(rate: Rate) {
    this.#rate = rate;
    this.#interval = rate.per / rate.permits;
    this.#tolerance = (rate.burst - 1) * this.#interval;
  }

  /**
   * How long `count` permits must wait from `now`. Zero or less means not at all.
   *
   * @param resolution How far the times may lag behind the truth, on a coarse clock.
   */
  waitFor(count: number, now: number, resolution: number): number {
    const period = this.#rate.per + resolution;
    for (let old; (old = this.#oldest) && now - old.time >= period;) {
      this.#forgetOldest(old);
    }
    let wait = this.#next - now;
    if (wait > 0) {
      wait = (roundTimeNear(this.#next, this.#interval) ?? this.#next) - now;
    }
    let excess = this.#logged + count - this.#rate.permits;
    for (let grant = this.#oldest; grant && excess > 0; grant = grant.next) {
      excess -= grant.count;
      wait = Math.max(wait, period - (now - grant.time));
    }
    return wait;
  }

  /** Grants `count` permits at `now`, and returns their entry in the log. */
  grant(count: number, now: number): Grant {
    if (now > this.#catchUpEnd) this.#skipTo(now - this.#tolerance);
    const credit = Math.min(this.#credit, count * this.#interval);
    this.#credit -= credit;
    const start = this.#next;
    const step = count * this.#interval - credit + this.#lost;
    this.#next = start + step;
    this.#lost = lostInSum(start, step, this.#next);
    this.#logged += count;
    const last = this.#newest;
    const near = this.#entries < MAX_GRANTS ? 0 : this.#rate.per / MAX_GRANTS;
    if (last && now - this.#newestSince <= near) {
      last.time = now;
      last.count += count;
      return last;
    }
    const grant: Grant = { time: now, count, next: undefined };
    if (last) last.next = grant;
    else this.#oldest = grant;
    this.#newestSince = now;
    this.#entries++;
    return this.#newest = grant;
  }

  /**
   * Takes back `count` permits of `grant`, unless they have left the log.
   *
   * @param isAwaited Whether someone is waiting, and so may use all of them now.
   */
  refund(grant: Grant, count: number, now: number, isAwaited: boolean): void {
    const returned = Math.min(count, grant.count);
    grant.count -= returned;
    this.#logged -= returned;
    const ms = returned * this.#interval;
    // At this time the whole burst is available, so moving further back gains nothing.
    const full = now - this.#tolerance;
    const ahead = Math.max(0, this.#next - Math.max(full, this.#heldUntil));
    this.#next -= Math.min(ms, ahead);
    // The unused refund is kept as credit, unless a pause was the limit. Credit would then restore
    // the burst that the pause removed.
    if (isAwaited && ms > ahead && full >= this.#heldUntil) {
      this.#credit += ms - ahead;
    }
  }

  /** Nobody is waiting any more, so refunds must not add up to a later burst. */
  dropCredit(): void {
    this.#credit = 0;
  }

  /** Notes that the timer for a wait on this pace has fired, `lateness` ms late. */
  resume(now: number, lateness: number): void {
    const behind = now - this.#next;
    // A timer cannot fire 100,000 times a second. To reach such a rate, each firing
    // must grant all the permits that fell due while it was late. If it is on time, or the schedule
    // lags by more than that could explain, the saved burst is dropped: a burst is for a caller that has been idle, and this one has been waiting.
    if (lateness > 0 && behind <= MAX_CATCH_UP) this.#catchUpEnd = now + behind;
    else this.#skipTo(now);
  }

  /**
   * Like `resume`, when the timer was set for another quota's longer wait. This pace may have
   * fallen far behind in that wait, so only the timer's own lateness is made up.
   */
  catchUp(now: number, lateness: number): void {
    if (lateness <= 0 || lateness > MAX_CATCH_UP) return;
    this.#next = Math.max(this.#next, now - lateness - this.#tolerance);
    this.#catchUpEnd = now + lateness;
  }

  /** Grants nothing before `time`, and saves up no burst meanwhile. */
  holdUntil(time: number): void {
    if (time <= this.#heldUntil) return;
    this.#heldUntil = time;
    this.#next = Math.max(this.#next, time);
    this.#credit = 0;
  }

  /** The time from which it equals a new `Pace`, and can be dropped, if it grants no more. */
  evictableAt(resolution: number): number {
    const lastGrant = this.#newest?.time ?? -Infinity;
    return Math.max(
      this.#next + this.#tolerance,
      lastGrant + this.#rate.per + resolution,
    );
  }

  /** Moves the schedule forward to `time`, unless it is behind by rounding alone. */
  #skipTo(time: number): void {
    const rounding = Math.min(roundingOf(time), this.#interval / 4);
    if (time - this.#next <= rounding) return;
    this.#next = time;
    this.#lost = 0;
  }

  #forgetOldest(old: Grant): void {
    this.#logged -= old.count;
    this.#entries--;
    this.#oldest = old.next;
    if (!old.next) this.#newest = undefined;
    // An attempt that still runs may keep the entry, to give some of it back.
    old.count = 0;
    old.next = undefined;
  }
}
