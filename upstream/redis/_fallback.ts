import {
  type Charge,
  type Costs,
  type Hold,
  LocalQuotas,
  type NamedRate,
  NO_CHARGE,
  type QuotaHost,
} from "../quotas/mod.ts";
import { CapShare, EPSILON } from "./_cap_share.ts";
import { isCap } from "./_is_cap.ts";
import type { Reply, Request } from "./_protocol.ts";

/** A quota's share, rounded down. A share of less than one permit becomes one in a longer period. */
function shareOf(
  { name, permits, per, burst }: NamedRate,
  share: number,
): NamedRate {
  const whole = Math.max(1, Math.floor(permits * share + EPSILON));
  return {
    name,
    permits: whole,
    per: per * Math.max(1, whole / (permits * share)),
    burst: Math.max(1, Math.floor(burst * share + EPSILON)),
  };
}

/**
 * How one process goes on while it cannot reach Redis: at its share of each quota.
 *
 * A rate starts with no burst, since others may just have used that. A cap takes long
 * to fill again, so it starts with the process's share of what it had left, and Redis
 * is told afterwards what was used of it.
 */
export class Fallback {
  readonly #share: number;
  readonly #rates: readonly NamedRate[];
  readonly #caps: readonly CapShare[];
  /** This process's share of the quotas, unless that is 0. It outlasts each outage. */
  readonly #quotas: LocalQuotas | undefined;
  /** The cap that set the last wait, if one did. */
  #spentCap: CapShare | undefined;
  /**
   * When the fallback rate would allow another turn, had it granted the last turn that
   * this process got from Redis.
   */
  #paidUntil = -Infinity;
  #isStarted = false;
  #hasUnreported = false;
  /** How many requests that report its use await their outcome. */
  #awaitedReports = 0;

  constructor(rates: readonly NamedRate[], share: number, host: QuotaHost) {
    this.#share = share;
    this.#rates = share > 0 ? rates.map((rate) => shareOf(rate, share)) : [];
    this.#quotas = share > 0 ? new LocalQuotas(this.#rates, host) : undefined;
    this.#caps = rates.flatMap((rate, i) =>
      share > 0 && isCap(rate, rates) ? new CapShare(i, rate, share) : []
    );
  }

  /** Whether an outage has started, and has not been settled with Redis yet. */
  get isStarted(): boolean {
    return this.#isStarted;
  }

  /** Whether it has granted permits that Redis has not been told of. */
  get hasUnreported(): boolean {
    return this.#hasUnreported;
  }

  get waitingFor(): string {
    const quotas = !this.#spentCap && this.#quotas;
    return quotas ? quotas.waitingFor : "Redis to come back";
  }

  /** What an outage means for the calls, in words. */
  get consequence(): string {
    return this.#quotas
      ? `this process goes on with ${
        Number(this.#share.toPrecision(3))
      } of each quota`
      : "calls wait";
  }

  /** The time from which a new one would behave the same. */
  get evictableAt(): number {
    return Math.max(
      this.#paidUntil,
      this.#quotas?.evictableAt ?? -Infinity,
      ...this.#caps.map((cap) => cap.evictableAt),
    );
  }

  /** Notes a turn that Redis granted, so that an outage starts with no rate to spare. */
  onSharedUse(costs: Costs, now: number): void {
    this.#rates.forEach(({ per, permits }, i) => {
      if (this.#caps.some(({ index }) => index === i)) return;
      const paidAt = now + costs[i]! * per / permits;
      this.#paidUntil = Math.max(this.#paidUntil, paidAt);
    });
  }

  // During an outage.

  start(now: number): void {
    if (this.#isStarted) return;
    this.#isStarted = true;
    this.#quotas?.emptyUntil(Math.max(now, this.#paidUntil));
    for (const { index, savingSince } of this.#caps) {
      if (savingSince !== undefined) this.#quotas?.restart(index, savingSince);
    }
  }

  /** Takes `costs` from the share. No burst is saved up before `pauseEnd`, the end of the last pause. */
  take(costs: Costs, now: number, pauseEnd: number): Charge | Hold {
    if (!this.#quotas) {
      const isFree = costs.every((cost) => cost === 0);
      return isFree ? NO_CHARGE : { kind: "wait", ms: Infinity };
    }
    const waitFor = (cap: CapShare) => cap.waitFor(costs[cap.index]!, now);
    this.#spentCap = this.#caps.find((cap) => waitFor(cap) > 0);
    if (this.#spentCap) return { kind: "wait", ms: waitFor(this.#spentCap) };
    this.#quotas.pause(pauseEnd);
    const charge = this.#quotas.take(costs, now);
    return charge.kind === "charge" ? this.#track(charge, costs, now) : charge;
  }

  /** Counts `charge`, and any later change to it, among what Redis must be told. */
  #track(charge: Charge, estimate: Costs, time: number): Charge {
    let current = estimate.map(() => 0);
    const record = (costs: Costs) => {
      for (const cap of this.#caps) {
        cap.use(costs[cap.index]! - current[cap.index]!, time);
      }
      this.#hasUnreported ||= costs.some((cost, i) => cost > current[i]!);
      current = [...costs];
    };
    record(estimate);
    return {
      kind: "charge",
      replace(costs) {
        record(costs);
        charge.replace(costs);
      },
    };
  }

  resume(now: number, lateness: number): void {
    if (!this.#spentCap) this.#quotas?.resume(now, lateness);
  }

  onIdle(): void {
    this.#quotas?.onIdle();
  }

  // Settling with Redis.

  /** The usage that a request reports. A probe reports none, for the reason at `NO_CORRECTIONS` in `_outbox.ts`. */
  toRequest(isProbe: boolean): Pick<Request, "caps" | "usedFallback"> {
    const usedFallback = this.#hasUnreported && !isProbe;
    if (usedFallback) {
      this.#hasUnreported = false;
      this.#awaitedReports++;
    }
    const caps = this.#caps.map((cap) => (
      { index: cap.index, uses: usedFallback ? cap.takeUnreported() : [] }
    ));
    return { caps, usedFallback };
  }

  onReply(reply: Reply, request: Request, now: number): void {
    if (request.usedFallback) this.#awaitedReports--;
    // The reply's figures may leave out some of our use, so the outage is not settled yet.
    if (this.#hasUnreported || this.#awaitedReports > 0) return;
    this.#isStarted = false;
    reply.caps.forEach((left, i) =>
      this.#caps[i]!.update(left, now - reply.now, now)
    );
  }

  /** The usage in `request` will be reported again. Counting it twice is safe, and losing it is not. */
  onFailure(request: Request): void {
    if (!request.usedFallback) return;
    this.#awaitedReports--;
    this.#hasUnreported = true;
    this.#addUnreported(request, 1);
  }

  /** `request` did arrive after all. If its use has been sent again already, newer use stands in for it. */
  onLateReply(request: Request): void {
    this.#addUnreported(request, -1);
  }

  #addUnreported({ caps }: Request, sign: number): void {
    caps.forEach(({ uses }, i) => {
      for (const { at, count } of uses) {
        this.#caps[i]!.addUnreported(sign * count, at);
      }
    });
  }
}
