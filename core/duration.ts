import { checkType, refuse } from "./_check.ts";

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
const UNITS = Object.entries({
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
});

/** Checks the argument called `name` and gives it in milliseconds. */
export function toMillis(name: string, duration: Duration): number {
  if (typeof duration === "number") {
    return duration >= 0
      ? duration
      : refuse(name, duration, "zero or more", RangeError);
  }
  let total: number | undefined;
  for (const [part, unit] of UNITS) {
    const amount = duration?.[part as keyof typeof duration];
    if (amount === undefined) continue;
    const path = `${name}.${part}`;
    checkType(path, amount, "number");
    if (unit) total = (total ?? 0) + toMillis(path, amount) * unit;
    else if (amount !== 0) refuse(path, amount, "zero", RangeError);
  }
  return (total ?? refuse(name, duration, "a Duration")) / 1e6;
}

/** Like {@linkcode toMillis}, for an argument that must be above zero. */
export function toPositiveMillis(name: string, duration: Duration): number {
  return toMillis(name, duration) || refuse(name, 0, "above zero", RangeError);
}
