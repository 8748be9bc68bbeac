// One upstream's side of the sharing. A process reserves its next turn in Redis,
// and waits for it here. It holds one reservation at a time, however many
// callers it has, which is what makes processes take equal turns.

import { LinkedList } from "../../core/_linked_list.ts";
import type { Charge, Costs, NamedRate, QuotaHost, Quotas } from "../quotas.ts";
import type { Connection } from "./_connection.ts";
import { Outage } from "./_outage.ts";
import { Outbox } from "./_outbox.ts";
import type { Entry, Reply, Request } from "./_protocol.ts";
import { Timing } from "./_timing.ts";

/** What Redis said holds for this many ms. After that, a pause may have begun. */
const FRESH = 100;

const NO_NEWS = { unused: [], undo: 0, changes: [], pause: 0 };

/** A reserved turn, and the span of this process's time in which it may be used. */
interface Turn extends Entry {
  readonly from: number;
  readonly until: number;
}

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
  readonly #turns = new LinkedList<Turn>();
  readonly #outbox = new Outbox();
  #outage: Outage | undefined;
  #isAsking = false;
  #lastReplyAt = -Infinity;
  /** Redis's time less ours. It errs on the high side, which shortens no pause. */
  #clockOffset: number | undefined;

  constructor(sharing: Sharing, host: QuotaHost) {
    this.#sharing = sharing;
    this.#host = host;
    this.#timing = new Timing(sharing.rates);
  }

  get waitingFor(): string {
    if (!this.#outage) return "a shared permit";
    return this.#outage.quotas?.waitingFor ?? "Redis to come back";
  }

  take(costs: Costs, now: number): Charge | number {
    if (this.#outage) return this.#takeAlone(this.#outage, costs, now);
    const turn = this.#findTurn(costs, now);
    const { lead } = this.#timing;
    const freshUntil = this.#lastReplyAt + FRESH + lead;
    if (turn && turn.from <= now && now <= freshUntil) {
      this.#turns.first!.remove();
      this.#timing.onTurnUsed(now);
      return this.#outbox.charge(turn, () => this.#sendNewsUnlessAskingSoon());
    }

    const wait = turn && turn.from > now ? turn.from - now : Infinity;
    if (this.#isAsking) return wait;
    const askIn = turn ? this.#turns.last!.value.from - lead - now : 0;
    if (askIn > 0 && wait !== Infinity) return Math.min(wait, askIn);
    const asks = askIn > 0
      ? []
      : this.#timing.nextBatch(this.#host.upcoming(), this.#turns.size, now);
    if (asks.length > 0 || Math.max(turn?.from ?? now, now) > freshUntil) {
      this.#ask(asks, now);
    }
    return wait;
  }

  /** Gives back the turns that are past or were for attempts that have left. */
  #findTurn(costs: Costs, now: number): Turn | undefined {
    for (let link; (link = this.#turns.first); link.remove()) {
      const turn = link.value;
      if (now > turn.until) this.#timing.onTurnMissed();
      else if (turn.costs.every((cost, i) => cost === costs[i])) return turn;
      this.#outbox.addUnused(turn);
    }
  }

  #takeAlone(outage: Outage, costs: Costs, now: number): Charge | number {
    // A probe reserves nothing, since a client may queue any number of them.
    if (!this.#isAsking && outage.timeToProbe(now) <= 0) this.#ask([], now);
    const charge = outage.take(costs, now);
    if (typeof charge !== "number" || this.#isAsking) return charge;
    return Math.min(charge, outage.timeToProbe(now));
  }

  resume(now: number, lateness: number): void {
    this.#outage?.quotas?.resume(now, lateness);
  }

  pause(until: number): void {
    this.#outage?.quotas?.pause(until);
    this.#outbox.addPause(until);
    this.#giveBackTurns();
    this.#sendNews();
  }

  rest(): void {
    // Short turns are kept for the next caller. If none comes, little is lost.
    const last = this.#turns.last?.value;
    if (last && !this.#timing.isShort(last.costs)) this.#giveBackTurns();
    this.#sendNews();
  }

  #giveBackTurns(): void {
    for (let link; (link = this.#turns.first); link.remove()) {
      this.#outbox.addUnused(link.value);
    }
  }

  #sendNewsUnlessAskingSoon(): void {
    // If a turn is near, so is the next request, and the change can go with that.
    if (!this.#turns.first || this.#isFirstTurnFar()) this.#sendNews();
  }

  #isFirstTurnFar(): boolean {
    return this.#turns.first!.value.from - this.#host.now() > FRESH;
  }

  #sendNews(): void {
    const now = this.#host.now();
    if (!this.#isAsking && !this.#outage && this.#outbox.hasNews(now)) {
      this.#ask([], now);
    }
  }

  #ask(asks: Costs[], now: number): void {
    const { rates, key, connection } = this.#sharing;
    const request: Request = {
      quotas: rates,
      asks,
      slack: this.#timing.slack,
      sentAt: this.#clockOffset === undefined ? 0 : now + this.#clockOffset,
      ...this.#outage ? NO_NEWS : this.#outbox.takeAll(now),
    };
    this.#isAsking = true;
    connection.ask(key, request, this.#host.scheduler, {
      onReply: (reply) => this.#onReply(reply, request, now),
      onFailure: (error) => this.#onFailure(error),
      onLateReply: ({ turns }) => {
        for (const turn of turns) this.#outbox.addUnused(turn);
        this.#sendNews();
      },
    });
  }

  #onReply(reply: Reply, request: Request, sentAt: number): void {
    const now = this.#lastReplyAt = this.#host.now();
    // A probe may have lain in the client's queue, and says nothing of the network.
    if (!this.#outage) this.#timing.onRoundTrip(now - sentAt);
    this.#clockOffset = reply.now + 1 - sentAt;
    this.#isAsking = false;
    this.#outage = undefined;
    // The script ran between `sentAt` and `now`, so this span is safe either way.
    for (const { wait, receipt, costs } of reply.turns) {
      const until = sentAt + wait + request.slack;
      this.#turns.push({ receipt, costs, from: now + wait, until });
    }
    // A distant turn was reserved by the old estimate. If no process has reserved
    // one since, it costs nothing to give it back and ask again.
    const isOutdated = request.changes.length > 0 &&
      request.asks.length === 0 &&
      this.#turns.last?.value.receipt === reply.newest &&
      this.#isFirstTurnFar();
    if (isOutdated) this.#giveBackTurns();
    if (reply.pause > 0) this.#host.onSharedPause(now + reply.pause);
    this.#host.wake();
    this.#sendNewsUnlessAskingSoon();
  }

  #onFailure(error: unknown): void {
    const { upstream, rates, fallbackShare, connection } = this.#sharing;
    const isNew = !this.#outage;
    this.#isAsking = false;
    this.#outage ??= new Outage(rates, fallbackShare, this.#host);
    this.#outage.onFailure(this.#host.now());
    this.#giveBackTurns();
    if (isNew) {
      const consequence = fallbackShare > 0
        ? `this process goes on with ${fallbackShare} of each quota`
        : "calls wait";
      connection.reportOutage(upstream, consequence, error);
    }
    this.#host.wake();
  }
}
