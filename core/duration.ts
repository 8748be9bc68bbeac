import { refuse } from "./_check.ts";

/**
 * A length of time: milliseconds, or parts that are added up. A
 * `Temporal.Duration` fits, unless it has weeks, months or years. `Infinity`
 * means never.
 */
export type Duration = number | {
  readonly days?: number | undefined;
  readonly hours?: number | undefined;
  readonly minutes?: number | undefined;
  readonly seconds?: number | undefined;
  readonly milliseconds?: number | undefined;
  readonly microseconds?: number | undefined;
  readonly nanoseconds?: number | undefined;
};

// Nanoseconds in each part. Zero marks the calendar's, whose length varies.
const UNITS = {
  years: 0,
  months: 0,
  weeks: 0,
  days: 864e11,
  hours: 36e11,
  minutes: 6e10,
  seconds: 1e9,
  milliseconds: 1e6,
  microseconds: 1e3,
  nanoseconds: 1,
};

/** Checks the argument called `name` and gives it in milliseconds. */
export function toMillis(name: string, duration: Duration): number {
  return typeof duration === "number"
    ? checkAmount(name, duration)
    : sumParts(name, duration);
}

/** Like {@linkcode toMillis}, for an argument that must be above zero. */
export function toPositiveMillis(name: string, duration: Duration): number {
  return toMillis(name, duration) || refuse(name, 0, "above zero", RangeError);
}

function checkAmount(name: string, amount: unknown): number {
  if (typeof amount !== "number") refuse(name, amount, "a number");
  if (!(amount >= 0)) refuse(name, amount, "zero or more", RangeError);
  return amount;
}

function sumParts(name: string, parts: Record<string, unknown> | null): number {
  let total: number | undefined;
  for (const [part, unit] of Object.entries(UNITS)) {
    const amount = parts?.[part];
    if (amount === undefined) continue;
    const path = `${name}.${part}`;
    if (unit) total = (total ?? 0) + checkAmount(path, amount) * unit;
    else if (amount !== 0) refuse(path, amount, "zero", RangeError);
  }
  return (total ?? refuse(name, parts, "a Duration")) / 1e6;
}
