// What a process and the script say to each other. Times are milliseconds, with one
// exception. The script replies with a list of `now`, `pause`, `retryIn` and `wants`, then a
// wait in microseconds and a receipt for each turn, and then a list of three numbers for each cap.

import { show } from "../../core/_show.ts";
import type { Costs, NamedRate } from "../quotas/mod.ts";
import { SCRIPT } from "./_script.ts";

/** The version of the stored value, which is part of each key. */
const FORMAT = "v1";

/** A command's name and its arguments. */
export type Command = [name: string, ...args: string[]];

/** Permits of one turn. `receipt` is the time under which the script logged them. */
export interface Entry {
  readonly receipt: number;
  readonly costs: Costs;
}

/** Permits of a cap that a process has used in an outage, no later than `at` on its own clock. */
export interface Use {
  readonly at: number;
  readonly count: number;
}

/** What a cap has left. Its times are on Redis's clock. */
export interface CapLeft {
  /** How many more permits its period has room for. */
  readonly remaining: number;
  /** From when it gains room at no less than its rate. */
  readonly refillsAt: number;
  /** When its schedule allows the next turn. A time in the past is a burst saved up. */
  readonly next: number;
}

/** Changes to permits that were granted. The script applies each set at most once. */
export interface Corrections {
  /** Numbers the sets of one process from 1. It is 0 in a request that has none. */
  readonly serial: number;
  /** A time on Redis's clock before which this set had not been sent. */
  readonly sentAfter: number;
  /** Turns that were granted, and will not be used. */
  readonly unused: readonly Entry[];
  /** By how much true costs differ from their estimates. */
  readonly changes: readonly Entry[];
}

/** The script's one argument. A client may send it more than once. */
export interface Request extends Corrections {
  /** Names this process for one key, for its place in the queue of processes and its corrections. */
  readonly id: string;
  readonly quotas: readonly NamedRate[];
  /** The costs of the turns that it asks for, in order. With none, its place wants no turn and soon lapses. */
  readonly asks: readonly Costs[];
  /** How many turns it will ask for straight after those. */
  readonly more: number;
  /** How late it may use its turns. */
  readonly slack: number;
  /**
   * How many ms it needs to ask again and get a reply. So its place is kept that much
   * longer, and turns that span that long are all that it needs from one request.
   */
  readonly lead: number;
  /** The corrections of earlier requests that failed, and may or may not have run. */
  readonly repeats: readonly Corrections[];
  /** Whether the key must not expire, which keeps it from being evicted. */
  readonly persists: boolean;
  /** How long every process must pause, or 0. */
  readonly pause: number;
  /** Whether it has used its `fallbackShare` since Redis last heard of that. */
  readonly usedFallback: boolean;
  /**
   * A serial number for the caps' `uses`, so that they count once if the client sends this request
   * twice. It is 0 unless `usedFallback` is true.
   */
  readonly usesSerial: number;
  /** The caps that it has a `fallbackShare` of, by their index among the quotas. */
  readonly caps: readonly {
    readonly index: number;
    readonly uses: readonly Use[];
  }[];
  /** When it was sent, on the process's own clock. */
  readonly localSentAt: number;
  /** When it was sent, on Redis's clock, as far as this process knows it, or 0. */
  readonly sentAt: number;
}

/** What the script returns. */
export interface Reply {
  /** The time on Redis's clock. */
  readonly now: number;
  /** How long the pause still lasts. If there is one, no turn has been granted. */
  readonly pause: number;
  /** How soon to ask again, if no turn has been granted. */
  readonly retryIn: number;
  /** How many more turns it wants. The other processes leave room for those, unless the queue is full. */
  readonly wants: number;
  /** The first of the turns that were asked for, each with its wait. */
  readonly turns: readonly (Entry & { readonly wait: number })[];
  /** What each of the request's caps has left. */
  readonly caps: readonly CapLeft[];
}

/**
 * The Redis key of an upstream, or of one of its keys. An upstream's name may be any
 * text, even the JSON of a name and a key. So the two forms have different prefixes,
 * and cannot collide.
 */
export function keyOf(
  prefix: string,
  upstream: string,
  key: string | undefined,
): string {
  return key === undefined
    ? `${prefix}:${FORMAT}:${upstream}`
    : `${prefix}:${FORMAT}-key:${JSON.stringify([upstream, key])}`;
}

/**
 * Plain `eval` needs nothing loaded, so it survives a restart or a `SCRIPT FLUSH`. A
 * script with one key is valid on a Cluster as it is. ioredis 5 finds that key, to
 * prefix and to route it, only if the command's name is in lower case.
 */
export function toCommand(key: string, request: Request): Command {
  return ["eval", SCRIPT, "1", key, JSON.stringify(request)];
}

/** The script replies with integers alone, which a client may give in any form. */
function toNumber(value: unknown): number {
  return /^\d{1,16}$/.test(String(value)) ? Number(value) : NaN;
}

/** Reads the reply to `request`, or throws if it is not the script's. */
export function toReply(raw: unknown, request: Request): Reply {
  const { asks } = request;
  const items: unknown[] = Array.isArray(raw) ? raw : [];
  const numbers = items.filter((item) => !Array.isArray(item)).map(toNumber);
  // Each cap has a list of its own.
  const lists = items.filter(Array.isArray).map((list) =>
    [list[0], list[1], list[2]].map(toNumber)
  );
  const [now = 0, pause = 0, retryIn = 0, wants = 0] = numbers;
  const count = (numbers.length - 4) / 2;
  const isWhole = Number.isInteger(count) && count >= 0 &&
    count <= asks.length && lists.length <= request.caps.length;
  if (!isWhole || numbers.concat(...lists).some(Number.isNaN)) {
    throw new TypeError(
      `Cannot read the reply of Redis: ${
        show(raw)
      } is not what the script gives`,
    );
  }
  const turns = asks.slice(0, count).map((costs, i) => ({
    costs,
    wait: numbers[4 + 2 * i]! / 1000,
    receipt: numbers[5 + 2 * i]!,
  }));
  const caps = lists.map(([remaining = 0, refillsAt = 0, next = 0]) => (
    { remaining, refillsAt, next }
  ));
  return { now, pause, retryIn, wants, turns, caps };
}
