// One upstream's side of the sharing. A process reserves its next turn in Redis,
// and waits for it here. It holds one reservation at a time, however many
// callers it has, which is what makes processes take equal turns.
//
// A turn belongs to the process, not to a caller. If processes gave their turns
// back whenever a caller left, they would keep moving to the end of the line, and
// under deadlines nobody would ever reach its front.

import { LinkedList } from "../../core/_linked_list.ts";
import type { Charge, Costs, NamedRate, QuotaHost, Quotas } from "../quotas.ts";
import type { Connection } from "./_connection.ts";
import { Fallback } from "./_fallback.ts";
import { Outbox } from "./_outbox.ts";
import type { Entry, Reply, Request } from "./_protocol.ts";
import { Timing } from "./_timing.ts";

/** What Redis said holds for this many ms. After that, a pause may have begun. */
const FRESH = 100;

/** How long after a failed request Redis is tried again, in milliseconds. */
const PROBE_DELAY = 250;

/** The wait of an attempt that the next reply will wake. */
const UNTIL_REPLY = Infinity;

const NO_NEWS = { unused: [], undo: 0, changes: [], pause: 0 };

/** A reserved turn, and the span of this process's time in which it may be used. */
interface Turn extends Entry {
  readonly from: number;
  readonly until: number;
  readonly slack: number;
  /** Whether the caller for whom it was reserved is known to have left. */
  isOrphan: boolean;
}

const covers = (turn: Turn, costs: Costs) =>
  turn.costs.every((cost, i) => cost >= costs[i]!);

/** Where and how one upstream's quotas are shared. */
export interface Sharing {
  readonly upstream: string;
  readonly key: string;
  readonly rates: readonly NamedRate[];
  readonly fallbackShare: number;
  readonly connection: Connection;
}

/** Quotas that are kept in Redis. It has at most one request under way. */
export class SharedQuotas implements Quotas {
  readonly #sharing: Sharing;
  readonly #host: QuotaHost;
  readonly #timing: Timing;
  readonly #fallback: Fallback;
  readonly #turns = new LinkedList<Turn>();
  readonly #outbox = new Outbox();
  /** When to try Redis again. It is set only while Redis is down. */
  #nextProbe: number | undefined;
  #isAsking = false;
  /** Whether to find out if the turns that it holds can be given back for free. */
  #wantsReview = false;
  #lastReplyAt = -Infinity;
  /** Redis's time less ours. It errs on the high side, which shortens no pause. */
  #clockOffset: number | undefined;

  constructor(sharing: Sharing, host: QuotaHost) {
    this.#sharing = sharing;
    this.#host = host;
    this.#timing = new Timing(sharing.rates);
    this.#fallback = new Fallback(sharing.rates, sharing.fallbackShare, host);
  }

  get #isDown(): boolean {
    return this.#nextProbe !== undefined;
  }

  get waitingFor(): string {
    return this.#isDown ? this.#fallback.waitingFor : "a shared permit";
  }

  get isUndecided(): boolean {
    const turn = this.#turns.first?.value;
    return !this.#isDown && !(turn && turn.from > this.#host.now());
  }

  take(costs: Costs, now: number): Charge | number {
    if (this.#isDown) return this.#takeAlone(costs, now);
    this.#timing.onDemand(now);
    const turn = this.#findTurn(costs, now);
    if (!turn) return this.#askForTurns(now);
    if (turn.from > now) return this.#waitFor(turn, costs, now);
    return this.#isFreshAt(now)
      ? this.#use(turn, costs, now)
      : this.#askForTurns(now);
  }

  /**
   * The first turn that may yet be used. One that is too small for `costs` is
   * kept until it is due, since the first in the queue may have changed by then.
   */
  #findTurn(costs: Costs, now: number): Turn | undefined {
    for (let link; (link = this.#turns.first); link.remove()) {
      const turn = link.value;
      if (now > turn.until) this.#timing.onTurnMissed();
      else if (turn.from > now || covers(turn, costs)) {
        if (turn.costs.some((cost, i) => cost !== costs[i])) {
          this.#onOrphan(turn);
        }
        return turn;
      }
      this.#outbox.addUnused(turn);
    }
  }

  #use(turn: Turn, costs: Costs, now: number): Charge {
    this.#turns.first!.remove();
    this.#timing.onTurnUsed(now);
    this.#fallback.onSharedUse(costs, now);
    return this.#outbox.charge(
      turn,
      costs,
      () => this.#sendNewsUnlessAskingSoon(),
    );
  }

  /**
   * Gives the wait for `turn`, or for the moment just before it at which to ask
   * Redis again: to confirm a distant turn, or to leave no gap after short ones.
   */
  #waitFor(turn: Turn, costs: Costs, now: number): number {
    const last = this.#turns.last!.value;
    const asksAhead = !this.#isFreshAt(last.from) ||
      this.#timing.isShort(last.costs);
    const askAt = asksAhead && covers(turn, costs)
      ? last.from - this.#timing.lead
      : Infinity;
    if (askAt <= now) this.#askForTurns(now);
    else if (this.#wantsReview) this.#sendNews();
    return (askAt > now ? Math.min(askAt, turn.from) : turn.from) - now;
  }

  #isFreshAt(time: number): boolean {
    return time <= this.#lastReplyAt + FRESH + this.#timing.lead;
  }

  #askForTurns(now: number): number {
    if (this.#isAsking) return UNTIL_REPLY;
    const held = this.#turns.last?.value;
    const asks = !held || this.#timing.mayReserveAfter(held.costs)
      ? this.#timing.nextBatch(this.#host.upcoming(), this.#turns.size)
      : [];
    const due = Math.max(now, this.#turns.first?.value.from ?? now);
    if (asks.length > 0 || !this.#isFreshAt(due)) this.#ask(asks, now);
    return UNTIL_REPLY;
  }

  #takeAlone(costs: Costs, now: number): Charge | number {
    // A probe reserves nothing, since a client may queue any number of them.
    if (!this.#isAsking && this.#nextProbe! <= now) this.#ask([], now);
    const charge = this.#fallback.take(costs, now);
    if (typeof charge !== "number" || this.#isAsking) return charge;
    return Math.min(charge, this.#nextProbe! - now);
  }

  resume(now: number, lateness: number): void {
    if (this.#isDown) this.#fallback.resume(now, lateness);
  }

  pause(until: number): void {
    this.#fallback.pause(until);
    this.#outbox.addPause(until);
    this.#giveBackTurns();
    this.#sendNews();
  }

  rest(): void {
    if (this.#turns.first) this.#onOrphan(this.#turns.first.value);
    this.#sendNews();
  }

  #onOrphan(turn: Turn): void {
    if (!turn.isOrphan && this.#holdsDistantTurn()) this.#wantsReview = true;
    turn.isOrphan = true;
  }

  #holdsDistantTurn(): boolean {
    const turn = this.#turns.first?.value;
    return !!turn && turn.from - this.#host.now() > FRESH;
  }

  #giveBackTurns(): void {
    for (let link; (link = this.#turns.first); link.remove()) {
      this.#outbox.addUnused(link.value);
    }
  }

  #sendNewsUnlessAskingSoon(): void {
    // If a turn is near, so is the next request, and the news can go with that.
    if (!this.#turns.first || this.#holdsDistantTurn()) this.#sendNews();
  }

  #sendNews(): void {
    if (this.#isAsking || this.#isDown) return;
    const now = this.#host.now();
    if (this.#wantsReview || this.#outbox.hasNews(now)) this.#ask([], now);
  }

  #ask(asks: Costs[], now: number): void {
    const { rates, key, connection } = this.#sharing;
    const held = this.#turns.first?.value;
    const request: Request = {
      quotas: rates,
      asks,
      slack: this.#timing.slack,
      sentAt: this.#clockOffset === undefined ? 0 : now + this.#clockOffset,
      ...held && !this.#isFreshAt(Math.max(now, held.from)) &&
        {
          confirm: {
            receipt: held.receipt,
            costs: held.costs,
            slack: held.slack,
          },
        },
      ...this.#isDown ? NO_NEWS : this.#outbox.takeAll(now),
    };
    // A change of cost makes a turn that was reserved by the estimate outdated.
    const isReview = asks.length === 0 &&
      (this.#wantsReview || request.changes.length > 0);
    this.#wantsReview = false;
    this.#isAsking = true;
    connection.ask(key, request, this.#host.scheduler, {
      onReply: (reply) => this.#onReply(reply, request, now, isReview),
      onFailure: (error) => this.#onFailure(error),
      onLateReply: ({ turns }) => {
        for (const turn of turns) this.#outbox.addUnused(turn);
        this.#sendNews();
      },
    });
  }

  #onReply(
    reply: Reply,
    { slack }: Request,
    sentAt: number,
    isReview: boolean,
  ): void {
    const now = this.#lastReplyAt = this.#host.now();
    // A probe may have lain in the client's queue, and says nothing of the network.
    if (!this.#isDown) this.#timing.onRoundTrip(now - sentAt);
    this.#clockOffset = reply.now + 1 - sentAt;
    this.#isAsking = false;
    this.#nextProbe = undefined;
    // If no process has reserved a turn since, giving ours back loses no place.
    const isFreeToReturn = isReview && this.#holdsDistantTurn() &&
      this.#turns.last!.value.receipt === reply.newest;
    const isVoid = reply.pause > 0 || reply.isOverdrawn && !isReview;
    if (isFreeToReturn || isVoid) this.#giveBackTurns();
    // The script ran between `sentAt` and `now`, so this span is safe either way.
    for (const { wait, receipt, costs } of reply.turns) {
      const until = sentAt + wait + slack;
      this.#turns.push({
        receipt,
        costs,
        from: now + wait,
        until,
        slack,
        isOrphan: false,
      });
    }
    if (reply.pause > 0) this.#host.onSharedPause(now + reply.pause);
    this.#host.wake();
    this.#sendNewsUnlessAskingSoon();
  }

  #onFailure(error: unknown): void {
    const { upstream, connection } = this.#sharing;
    const isNew = !this.#isDown;
    const now = this.#host.now();
    this.#isAsking = false;
    this.#nextProbe = now + PROBE_DELAY;
    this.#giveBackTurns();
    if (isNew) {
      this.#fallback.start(now);
      connection.reportOutage(upstream, this.#fallback.consequence, error);
    }
    this.#host.wake();
  }
}
