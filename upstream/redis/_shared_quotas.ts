// One process's side of a quota that is kept in Redis. It asks for the turns of its
// first few attempts. It is either granted some, or told when to ask again.

import type {
  Charge,
  Costs,
  Hold,
  NamedRate,
  QuotaHost,
  Quotas,
} from "../quotas/mod.ts";
import { Batcher } from "./_batcher.ts";
import { type ConnectionMonitor, KeyState } from "./_connection_monitor.ts";
import { Fallback } from "./_fallback.ts";
import { isCap } from "./_is_cap.ts";
import { KnownPause } from "./_known_pause.ts";
import type { Subject } from "./_outage_reporter.ts";
import { NO_CORRECTIONS, Outbox } from "./_outbox.ts";
import type { Entry, Reply, Request } from "./_protocol.ts";

/** For how many ms a reply about a pause is trusted. It is then checked, since an operator may end it. */
const REPLY_TTL = 1000;

/** A turn that has been granted, and the span of our time in which it may be used. */
interface Reservation extends Entry {
  readonly from: number;
  readonly until: number;
}

/**
 * Where this process stands with Redis. These are all the transitions:
 *
 *     idle, queued, holding → asking   An attempt needs a turn, or a pause is told or checked.
 *     asking  → asking    A pause is told, which overtakes the earlier request.
 *     asking  → holding   Turns are granted.
 *     asking  → queued    None is granted yet, so it has a place in the queue of processes.
 *     asking  → idle      None was asked for, or there is a pause.
 *     asking, queued, holding → idle   No attempt needs a turn any more.
 *     any     → idle      A request fails, or an attempt uses the fallback share.
 *
 * The reply to the state's own `request` changes the state, and so does a probe's while no
 * other is awaited. Any other reply has been overtaken, and its turns are given back.
 * Whether Redis can be reached
 * at all is no state here: the monitor knows that.
 */
type SharingState =
  | { readonly name: "idle" }
  | {
    readonly name: "asking";
    readonly request: Request;
    readonly wasQueued: boolean;
  }
  | { readonly name: "queued"; readonly until: number; readonly costs: Costs }
  | {
    readonly name: "holding";
    readonly turns: Reservation[];
    /** The costs of the last turn that was asked for. */
    readonly costs: Costs;
    /** Whether the other processes leave room for more turns than these. */
    readonly wantsMore: boolean;
  };

const IDLE: SharingState = { name: "idle" };
const NO_TURNS = { asks: [], more: 0 };
const AWAITING_REPLY: Hold = { kind: "asked", slotsToKeep: 0 };

/**
 * A slot is kept for each turn that was asked for, spares included, so other keys may wait a
 * round trip for it. A queued process is mostly told to wait again, so it keeps none.
 */
function holdOf(
  { request, wasQueued }: SharingState & { name: "asking" },
): Hold {
  return { kind: "asked", slotsToKeep: wasQueued ? 0 : request.asks.length };
}

/** Where and how the quotas of one upstream, or of one of its keys, are shared. */
export interface Sharing extends Subject {
  readonly rates: readonly NamedRate[];
  readonly fallbackShare: number;
  readonly monitor: ConnectionMonitor;
}

/** Quotas that are kept in Redis. */
export class SharedQuotas implements Quotas {
  readonly #rates: readonly NamedRate[];
  readonly #monitor: ConnectionMonitor;
  readonly #keyState: KeyState;
  readonly #host: QuotaHost;
  readonly #id = Math.random().toString(36).slice(2);
  readonly #batcher: Batcher;
  readonly #fallback: Fallback;
  readonly #outbox = new Outbox();
  readonly #pause = new KnownPause();
  readonly #persists: boolean;
  #state: SharingState = IDLE;
  /** When an attempt last replaced its estimate. */
  #correctedAt = -Infinity;
  #lastReplyAt = -Infinity;

  constructor(sharing: Sharing, host: QuotaHost) {
    const { rates, monitor, fallbackShare } = sharing;
    this.#rates = rates;
    // A cap is stored with no expiry, so that Redis does not evict it. Calls may use
    // any number of keys, so the Redis key for a call's `key` always expires.
    this.#persists = !sharing.hasKey &&
      rates.some((rate) => isCap(rate, rates));
    this.#monitor = monitor;
    // A probe asks for no turn. The user's Redis client may send all the probes of an outage
    // when it reconnects, and each would take permits that nobody uses.
    this.#keyState = new KeyState(sharing, host, () => this.#send(NO_TURNS));
    this.#host = host;
    this.#batcher = new Batcher(rates, monitor.transport);
    this.#fallback = new Fallback(rates, fallbackShare, host);
  }

  get #isOffline(): boolean {
    return this.#monitor.isOffline(this.#keyState);
  }

  /** Whether it is offline after a recent failure, so that no reply is worth waiting for. */
  get #isSurelyOffline(): boolean {
    return this.#isOffline && !this.#monitor.isFailureOld(this.#host.now());
  }

  get #needsToReport(): boolean {
    return !this.#outbox.isEmpty || this.#fallback.hasUnreported;
  }

  get waitingFor(): string {
    return this.#isOffline ? this.#fallback.waitingFor : "a shared permit";
  }

  get evictableAt(): number {
    const isAsking = this.#state.name === "asking";
    const replyExpiry = (isAsking ? this.#host.now() : this.#lastReplyAt) +
      REPLY_TTL;
    return Math.max(
      replyExpiry,
      this.#keepsCostsUntil,
      this.#keyState.evictableAt,
      this.#fallback.evictableAt,
    );
  }

  /**
   * A true cost that Redis has not confirmed is kept for as long as it would count. The time
   * is at most `REPLY_TTL` ahead, so that the account is looked at again soon after a confirmation.
   */
  get #keepsCostsUntil(): number {
    if (this.#outbox.isConfirmed) return -Infinity;
    const longest = Math.max(...this.#rates.map(({ per }) => per));
    return Math.min(this.#host.now() + REPLY_TTL, this.#correctedAt + longest);
  }

  get needsQueue(): boolean {
    return !this.#isSurelyOffline;
  }

  get isUndecided(): boolean {
    const state = this.#state;
    if (state.name === "asking") return !state.wasQueued;
    if (this.#isOffline) return !this.#isSurelyOffline;
    if (state.name !== "holding") return state.name === "idle";
    return !state.turns[0] || state.turns[0].from <= this.#host.now();
  }

  // Turns.

  take(costs: Costs, now: number): Charge | Hold {
    this.#batcher.onDemand(now);
    const state = this.#state;
    if (state.name === "asking") return holdOf(state);
    if (state.name === "holding") {
      const outcome = this.#useTurn(state.turns, costs, now);
      if (outcome) return outcome;
    }
    if (this.#isOffline) return this.#takeFromFallback(costs, now);
    // Other costs mean another first attempt, to which the time to ask again does not apply.
    const isTooSoon = state.name === "queued" && now < state.until &&
      !this.#needsToReport && costs.every((cost, i) => cost === state.costs[i]);
    if (isTooSoon) return { kind: "wait", ms: state.until - now };
    if (!this.#monitor.admit(this.#keyState, now)) {
      // The window is full, so it asks when it is woken. It keeps a slot as if it had asked.
      return { kind: "asked", slotsToKeep: state.name === "queued" ? 0 : 1 };
    }
    return this.#ask(this.#batcher.nextBatch(this.#host));
  }

  /** Uses or waits for the first turn that fits, and gives back those before it. */
  #useTurn(
    turns: Reservation[],
    costs: Costs,
    now: number,
  ): Charge | Hold | void {
    const index = turns.findIndex((turn) =>
      now <= turn.until && turn.costs.every((cost, i) => cost >= costs[i]!)
    );
    if (turns[0] && now > turns[0].until) this.#batcher.onMiss();
    this.#outbox.addUnused(turns.splice(0, index < 0 ? Infinity : index));
    const [turn] = turns;
    if (!turn) return;
    if (turn.from > now) return { kind: "wait", ms: turn.from - now };
    turns.shift();
    this.#batcher.onTurnUsed(now);
    this.#fallback.onSharedUse(costs, now);
    return this.#outbox.charge(turn, costs, () => {
      this.#correctedAt = this.#host.now();
      this.#host.wake();
    });
  }

  // Gives back what is no longer needed. It sends at once, since a process may exit as soon as
  // its last call has settled.
  onIdle(): void {
    this.#fallback.onIdle();
    if (this.#isOffline) return;
    const state = this.#state;
    if (!this.#needsSoon(state)) {
      const hasPlace = state.name === "queued" ||
        state.name === "asking" && state.request.asks.length > 0 ||
        state.name === "holding" && state.wantsMore;
      if (hasPlace || state.name === "holding") this.#enter(IDLE);
      // A request for no turns tells the others to leave no room for this process any more.
      // A place lapses by itself, so many keys that leave at once need not all say so.
      const { window } = this.#monitor.transport;
      if (hasPlace && window.hasRoom(this.#host.now())) this.#send(NO_TURNS);
    }
    if (this.#needsToReport) this.#send(NO_TURNS);
  }

  /** Whether to keep a place or turns that cannot be used right now. */
  #needsSoon(state: SharingState): boolean {
    // A quick caller will be back for short turns in a moment.
    if (state.name === "holding" && this.#batcher.isShort(state.costs)) {
      return true;
    }
    // If an attempt is still queued, it waits for something else, such as a slot that
    // another key holds. It keeps its place or its turns, since a call with a large cost
    // would starve if it had to start its wait in Redis afresh each time.
    const isSpent = state.name === "holding" && state.turns.length === 0;
    return this.#host.isAwaited && !isSpent;
  }

  // Pauses.

  pause(until: number): void {
    this.#pause.tell(until);
    if (until > this.#host.now() && !this.#isOffline) this.#ask(NO_TURNS);
  }

  doubtsPause(now: number): boolean {
    return !this.#isOffline && !this.#pause.isUnreported(now) &&
      now - this.#lastReplyAt >= REPLY_TTL;
  }

  watchPause(now: number): Hold {
    if (this.#state.name === "asking") return AWAITING_REPLY;
    if (this.#isOffline) return { kind: "wait", ms: this.#handleOutage(now) };
    const left = this.#lastReplyAt + REPLY_TTL - now;
    if (left > 0 && !this.#pause.isUnreported(now)) {
      return { kind: "wait", ms: left };
    }
    const mayAsk = this.#monitor.admit(this.#keyState, now);
    return mayAsk ? this.#ask(NO_TURNS) : AWAITING_REPLY;
  }

  // Outages.

  #takeFromFallback(costs: Costs, now: number): Charge | Hold {
    const ms = this.#handleOutage(now);
    if (!this.#fallback.isStarted) return { kind: "wait", ms };
    // Sending a probe takes time. A grant that was logged before that would leave the log
    // too soon, and let a period have one start too many.
    const grantAt = this.#host.now();
    const own = this.#fallback.take(costs, grantAt, this.#pause.end);
    return own.kind === "wait" && own.ms > ms ? { kind: "wait", ms } : own;
  }

  /** Reports the outage and sends a probe, if those are due. Returns the ms until the next check. */
  #handleOutage(now: number): number {
    // The fallback starts only after a recent failure. After an old one, the key waits for a probe.
    // A fallback that has started goes on until a reply settles it, however old the failure gets.
    if (this.#isSurelyOffline || this.#fallback.isStarted) {
      this.#startFallback(now);
      this.#monitor.report(this.#keyState, this.#fallback.consequence, now);
    }
    return this.#monitor.requestProbe(this.#keyState, now);
  }

  /** Gives up any turns, and goes on alone. It is called at each check, and repeating it does no harm. */
  #startFallback(now: number): void {
    this.#enter(IDLE);
    this.#fallback.start(now);
    this.#pause.tell(this.#pause.end); // Redis may restart empty, so it is told again.
  }

  resume(now: number, lateness: number): void {
    if (this.#isOffline) this.#fallback.resume(now, lateness);
  }

  // Requests.

  #enter(next: SharingState): void {
    const state = this.#state;
    if (state.name === "holding") this.#outbox.addUnused(state.turns);
    this.#state = next;
  }

  #ask(batch: Pick<Request, "asks" | "more">): Hold {
    const wasQueued = this.#state.name === "queued";
    this.#enter(IDLE);
    const request = this.#send(batch);
    const state = { name: "asking", request, wasQueued } as const;
    this.#enter(state);
    return holdOf(state);
  }

  #send(batch: Pick<Request, "asks" | "more">): Request {
    const localSentAt = this.#host.now();
    const isProbe = this.#isOffline;
    const usage = this.#fallback.toRequest(isProbe);
    const request: Request = {
      id: this.#id,
      quotas: this.#rates,
      persists: this.#persists,
      localSentAt,
      ...batch,
      slack: this.#batcher.slack,
      lead: this.#batcher.lead,
      ...isProbe ? NO_CORRECTIONS : this.#outbox.takeAll(localSentAt),
      ...this.#pause.toRequest(localSentAt),
      ...usage,
      usesSerial: usage.usedFallback ? this.#outbox.nextSerial() : 0,
    };
    const isCurrent = () =>
      this.#state.name === "asking" && this.#state.request === request;
    this.#monitor.send(this.#keyState, request, {
      onReply: (reply) => {
        this.#outbox.onReply(reply, request, this.#host.now());
        this.#fallback.onReply(reply, request, this.#host.now());
        // A probe's reply is used too, unless a later reply has come or is awaited.
        const isLatest = isProbe && this.#state.name !== "asking" &&
          this.#lastReplyAt <= localSentAt;
        if (isCurrent() || isLatest) this.#onReply(reply, request);
        else this.#outbox.addUnused(reply.turns);
      },
      onFailure: () => {
        this.#outbox.onFailure(request);
        this.#fallback.onFailure(request);
        if (this.#isOffline) this.#startFallback(this.#host.now());
        else if (isCurrent()) this.#enter(IDLE);
      },
      onLateReply: (reply) => {
        this.#fallback.onLateReply(request);
        this.#outbox.onLateReply(reply, request, this.#host.now());
      },
    });
    return request;
  }

  #onReply(reply: Reply, request: Request): void {
    const { asks, slack, localSentAt } = request;
    const now = this.#lastReplyAt = this.#host.now();
    // The script ran at some time between `localSentAt` and `now`. To be safe, the start of
    // each turn is counted from `now`, and its end from `localSentAt`.
    const turns = reply.turns.map(({ wait, receipt, costs }) => (
      { receipt, costs, from: now + wait, until: localSentAt + wait + slack }
    ));
    if (turns.length > 0) {
      const wantsMore = reply.wants > 0;
      this.#enter({ name: "holding", turns, costs: asks.at(-1)!, wantsMore });
    } else if (reply.wants > 0) {
      const until = now + reply.retryIn;
      this.#enter({ name: "queued", until, costs: asks[0]! });
    } else this.#enter(IDLE);
    if (this.#pause.onReply(reply, request, localSentAt, now)) {
      this.#host.onSharedPause(this.#pause.end);
    }
  }
}
