// What a process and the script say to each other. All times are milliseconds.

import { show } from "../../core/_show.ts";
import type { Costs, NamedRate } from "../quotas.ts";
import { SCRIPT } from "./_script.ts";

/** The version of the stored value, which is part of each key. */
const FORMAT = "v1";

/** A command's name and its arguments. */
export type Command = [name: string, ...args: string[]];

/** Permits of one turn, which the script finds again by the turn's receipt. */
export interface Entry {
  readonly receipt: number;
  readonly costs: Costs;
}

/** The script's one argument. */
export interface Request {
  readonly quotas: readonly NamedRate[];
  /** The costs of the turns to reserve, in order. */
  readonly asks: readonly Costs[];
  /** How late this process may use those turns. */
  readonly slack: number;
  /** A turn that was reserved long ago, with the slack that it was given. */
  readonly confirm?: Entry & { readonly slack: number };
  /** Turns that were reserved, and will not be used. */
  readonly unused: readonly Entry[];
  /** The receipt of the last of those, or 0. */
  readonly undo: number;
  /** By how much true costs differ from their estimates. */
  readonly changes: readonly Entry[];
  /** How long every process must pause, or 0. */
  readonly pause: number;
  /** The time on Redis's clock, as far as this process knows it, or 0. */
  readonly sentAt: number;
}

/** What the script answers. */
export interface Reply {
  /** The time on Redis's clock. */
  readonly now: number;
  /** How long the upstream is still paused. If it is, no turn has been reserved. */
  readonly pause: number;
  /** The receipt of the last turn that any process has reserved. */
  readonly newest: number;
  /** Whether true costs have since used up the room of the turn to confirm. */
  readonly isOverdrawn: boolean;
  readonly turns: readonly (Entry & { readonly wait: number })[];
}

/** The key of an upstream. A script with one key is valid on a Cluster as it is. */
export function keyOf(prefix: string, upstream: string): string {
  return `${prefix}:${FORMAT}:${upstream}`;
}

/** Plain `EVAL` needs nothing loaded, so it survives a restart or a `SCRIPT FLUSH`. */
export function toCommand(key: string, request: Request): Command {
  return ["EVAL", SCRIPT, "1", key, JSON.stringify(request)];
}

/** Reads the answer to `request`, or throws if it is not the script's. */
export function toReply(answer: unknown, { asks }: Request): Reply {
  // The script replies with integers alone, which a client may give in any form.
  const numbers = Array.isArray(answer)
    ? answer.map((each) => /^\d{1,16}$/.test(String(each)) ? Number(each) : NaN)
    : [];
  const [now = NaN, pause = NaN, newest = NaN, overdrawn] = numbers;
  const count = pause > 0 ? 0 : asks.length;
  if (numbers.length !== 4 + 2 * count || numbers.some(Number.isNaN)) {
    throw new TypeError(
      `Cannot read the reply of Redis: ${
        show(answer)
      } is not what the script gives`,
    );
  }
  const turns = asks.slice(0, count).map((costs, i) => ({
    costs,
    wait: numbers[4 + 2 * i]! / 1000,
    receipt: numbers[5 + 2 * i]!,
  }));
  return { now, pause, newest, isOverdrawn: overdrawn === 1, turns };
}
