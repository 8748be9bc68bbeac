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
import type { Connection, Subject } from "./_connection.ts";
import { Fallback } from "./_fallback.ts";
import { KnownPause } from "./_known_pause.ts";
import { Outbox } from "./_outbox.ts";
import type { Entry, Reply, Request } from "./_protocol.ts";

/** How long after a failed request Redis is tried again, in milliseconds. */
const PROBE_DELAY = 250;

/** For how many ms Redis's word on a pause is trusted. An operator may end one. */
const TRUST = 1000;

/** A turn that has been granted, and the span of our time in which it may be used. */
interface Reservation extends Entry {
  readonly from: number;
  readonly until: number;
}

/**
 * Where this process stands with Redis. These are all the transitions:
 *
 *     idle, in line, holding → asking   An attempt needs a turn, or a pause is told or checked.
 *     asking  → holding   Turns are granted.
 *     asking  → in line   None is granted yet.
 *     asking  → idle      None was asked for, or there is a pause.
 *     asking, in line, holding → idle   No attempt needs a turn any more.
 *     any but probing → down   A request fails.
 *     down    → probing   An attempt needs Redis, and the last failure is a while ago.
 *     probing → down      The probe fails.
 *     probing → idle      It succeeds.
 *
 * Only the reply to the state's own `request` changes the state. Any other reply has
 * been overtaken by events, and its turns are given back.
 */
type State =
  | { readonly name: "idle" }
  | {
    readonly name: "asking";
    readonly request: Request;
    readonly wasInLine: boolean;
  }
  | { readonly name: "in line"; readonly until: number; readonly costs: Costs }
  | {
    readonly name: "holding";
    readonly turns: Reservation[];
    /** The costs of the last turn that was asked for. */
    readonly costs: Costs;
    /** Whether the other processes leave room for more turns than these. */
    readonly wantsMore: boolean;
  }
  | { readonly name: "down"; readonly until: number }
  | { readonly name: "probing"; readonly request: Request };

const IDLE: State = { name: "idle" };
const NO_TURNS = { asks: [], more: 0 };

/** A process in line is mostly told to wait again, so it keeps no slot from other keys. */
function holdOf({ request, wasInLine }: State & { name: "asking" }): Hold {
  return { kind: "asked", turns: wasInLine ? 0 : request.asks.length };
}

/** Where and how the quotas of one upstream, or of one of its keys, are shared. */
export interface Sharing extends Subject {
  readonly rates: readonly NamedRate[];
  readonly fallbackShare: number;
  readonly connection: Connection;
}

/** Quotas that are kept in Redis. */
export class SharedQuotas implements Quotas {
  readonly needsQueue = true;
  readonly #sharing: Sharing;
  readonly #host: QuotaHost;
  readonly #id = Math.random().toString(36).slice(2);
  readonly #batcher: Batcher;
  readonly #fallback: Fallback;
  readonly #outbox = new Outbox();
  readonly #pause = new KnownPause();
  #state: State = IDLE;
  /** It matters only while Redis is down. */
  #isOutageReported = false;
  #lastReplyAt = -Infinity;

  constructor(sharing: Sharing, host: QuotaHost) {
    this.#sharing = sharing;
    this.#host = host;
    this.#batcher = new Batcher(sharing.rates, sharing.connection);
    this.#fallback = new Fallback(sharing.rates, sharing.fallbackShare, host);
  }

  get #isDown(): boolean {
    return this.#state.name === "down" || this.#state.name === "probing";
  }

  get waitingFor(): string {
    return this.#isDown ? this.#fallback.waitingFor : "a shared permit";
  }

  get freshAt(): number {
    const isAnswered = !("request" in this.#state);
    const lastHeard = isAnswered ? this.#lastReplyAt : this.#host.now();
    return Math.max(lastHeard + TRUST, this.#fallback.freshAt);
  }

  get isUndecided(): boolean {
    const state = this.#state;
    if (state.name === "asking") return !state.wasInLine;
    if (state.name !== "holding") return state.name === "idle";
    return !state.turns[0] || state.turns[0].from <= this.#host.now();
  }

  // Turns.

  take(costs: Costs, now: number): Charge | Hold {
    const { hasKey, connection } = this.#sharing;
    // Otherwise each of many keys would keep a slot until its own request had timed out.
    if (hasKey && this.#state === IDLE && connection.hangsAt(now)) {
      this.#goDown(now, 0);
    }
    this.#batcher.onDemand(now);
    const state = this.#state;
    if (state.name === "down" || state.name === "probing") {
      return this.#takeAlone(costs, now);
    }
    if (state.name === "asking") return holdOf(state);
    if (state.name === "holding") {
      const outcome = this.#useTurn(state.turns, costs, now);
      if (outcome) return outcome;
    }
    const isTooSoon = state.name === "in line" && now < state.until &&
      this.#outbox.isEmpty && costs.every((cost, i) => cost === state.costs[i]);
    if (isTooSoon) return { kind: "wait", ms: state.until - now };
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
    return this.#outbox.charge(turn, costs, () => this.#host.wake());
  }

  // A process may exit as soon as its last call has settled, so this waits for nothing.
  rest(): void {
    this.#fallback.rest();
    if (this.#isDown) return;
    const state = this.#state;
    if (!this.#needsSoon(state)) {
      const isInLine = state.name === "in line" ||
        state.name === "asking" && state.request.asks.length > 0 ||
        state.name === "holding" && state.wantsMore;
      if (isInLine || state.name === "holding") this.#enter(IDLE);
      if (isInLine) this.#send(NO_TURNS);
    }
    if (!this.#outbox.isEmpty) this.#send(NO_TURNS);
  }

  /** Whether to keep a place or turns that cannot be used right now. */
  #needsSoon(state: State): boolean {
    // A quick caller will be back for short turns in a moment.
    if (state.name === "holding" && this.#batcher.isShort(state.costs)) {
      return true;
    }
    // Other keys have the slots. A large call would starve if it gave way each time.
    const isSpent = state.name === "holding" && state.turns.length === 0;
    return this.#host.isAwaited && !isSpent;
  }

  // Pauses.

  pause(until: number): void {
    this.#pause.tell(until);
    if (until > this.#host.now() && !this.#isDown) this.#ask(NO_TURNS);
  }

  doubtsPause(now: number): boolean {
    return !this.#isDown && !this.#pause.isUntold(now) &&
      now - this.#lastReplyAt >= TRUST;
  }

  watchPause(now: number): Hold {
    if (this.#isDown) return this.#probe(now);
    if (this.#state.name === "asking") return { kind: "asked", turns: 0 };
    const left = this.#lastReplyAt + TRUST - now;
    return left > 0 ? { kind: "wait", ms: left } : this.#ask(NO_TURNS);
  }

  // Outages.

  #takeAlone(costs: Costs, now: number): Charge | Hold {
    const probe = this.#probe(now);
    const own = this.#fallback.take(costs, now, Math.min(this.#pause.end, now));
    if (own.kind !== "wait") return own;
    const untilProbe = probe.kind === "wait" ? probe.ms : Infinity;
    const ms = Math.min(own.ms, untilProbe);
    return ms === Infinity ? probe : { kind: "wait", ms };
  }

  /** An attempt needs Redis. That makes the outage worth a report, and a probe. */
  #probe(now: number): Hold {
    const [sharing, state] = [this.#sharing, this.#state];
    const { consequence } = this.#fallback;
    this.#isOutageReported ||= sharing.connection.reportOutage(
      sharing,
      consequence,
      now,
    );
    if (state.name === "down") {
      if (now < state.until) return { kind: "wait", ms: state.until - now };
      // A probe asks for no turn, since a client may queue any number of probes.
      this.#enter({ name: "probing", request: this.#send(NO_TURNS) });
    }
    return { kind: "asked", turns: 0 };
  }

  #goDown(now: number, probeDelay: number): void {
    if (!this.#isDown) {
      this.#fallback.start(now);
      this.#isOutageReported = false;
    }
    this.#pause.tell(this.#pause.end); // Redis may come back empty.
    this.#enter({ name: "down", until: now + probeDelay });
  }

  resume(now: number, lateness: number): void {
    if (this.#isDown) this.#fallback.resume(now, lateness);
  }

  // Requests.

  #enter(next: State): void {
    const state = this.#state;
    if (state.name === "holding") this.#outbox.addUnused(state.turns);
    this.#state = next;
  }

  #ask(batch: Pick<Request, "asks" | "more">): Hold {
    const wasInLine = this.#state.name === "in line";
    this.#enter(IDLE);
    const request = this.#send(batch);
    const state = { name: "asking", request, wasInLine } as const;
    this.#enter(state);
    return holdOf(state);
  }

  #send(batch: Pick<Request, "asks" | "more">): Request {
    const { rates, redisKey, connection } = this.#sharing;
    const now = this.#host.now();
    const request: Request = {
      id: this.#id,
      quotas: rates,
      ...batch,
      slack: this.#batcher.slack,
      lead: this.#batcher.lead,
      ...this.#isDown ? { unused: [], changes: [] } : this.#outbox.takeAll(),
      ...this.#pause.toRequest(now),
      wasAlone: this.#isDown && this.#sharing.fallbackShare > 0,
    };
    const isCurrent = () =>
      "request" in this.#state && this.#state.request === request;
    connection.ask(redisKey, request, this.#host, {
      onReply: (reply) => {
        if (isCurrent()) this.#onReply(reply, request, now);
        else this.#outbox.addUnused(reply.turns);
        this.#host.wake();
      },
      onFailure: () => {
        if (!isCurrent() && (this.#isDown || this.#lastReplyAt > now)) return;
        this.#goDown(this.#host.now(), PROBE_DELAY);
        this.#host.wake();
      },
    });
    return request;
  }

  #onReply(reply: Reply, request: Request, sentAt: number): void {
    const { asks, slack } = request;
    const now = this.#lastReplyAt = this.#host.now();
    // The script ran between `sentAt` and `now`, so this span is safe either way.
    const turns = reply.turns.map(({ wait, receipt, costs }) => (
      { receipt, costs, from: now + wait, until: sentAt + wait + slack }
    ));
    if (turns.length > 0) {
      const wantsMore = reply.wants > 0;
      this.#enter({ name: "holding", turns, costs: asks.at(-1)!, wantsMore });
    } else if (reply.wants > 0) {
      const until = now + reply.comeBack;
      this.#enter({ name: "in line", until, costs: asks[0]! });
    } else this.#enter(IDLE);
    if (this.#pause.onReply(reply, request, sentAt, now)) {
      this.#host.onSharedPause(this.#pause.end);
    }
  }
}
