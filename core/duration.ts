import { checkType, refuse } from "./_check.ts";

/**
 * A length of time: milliseconds, or parts that are added up. A
 * `Temporal.Duration` fits, unless it has weeks, months or years. `Infinity`
 * means never. A plain object may have no field but these parts.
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

const PARTS = new Set(UNITS.map(([part]) => part));

// An instance of a class has fields of its own, so only these count as mistakes there.
const MISSPELT = /^(ms|millis?|secs?|mins?|(milli)?second|minute|hour|day)$/;

function refuseKey(name: string, key: string): never {
  const parts = UNITS.filter(([, unit]) => unit).map(([part]) => part);
  throw new TypeError(
    `Cannot accept ${name}: "${key}" is not a Duration's part; they are ${
      parts.join(", ")
    }`,
  );
}

/** Whether `value` is an object literal, of this realm or another. */
function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return !prototype || !Object.getPrototypeOf(prototype);
}

function sumParts(
  name: string,
  duration: Exclude<Duration, number>,
  check: (path: string, amount: number) => number,
): number {
  let total: number | undefined;
  for (const [part, unit] of UNITS) {
    const amount = duration?.[part as keyof typeof duration];
    if (amount === undefined) continue;
    const path = `${name}.${part}`;
    checkType(path, amount, "number");
    if (unit) total = (total ?? 0) + check(path, amount) * unit;
    else if (amount !== 0) {
      refuse(path, amount, "a fixed length of time, so write days", RangeError);
    }
  }
  if (typeof duration === "object") {
    for (const key in duration) {
      if (PARTS.has(key)) continue;
      if (total === undefined || isPlain(duration) || MISSPELT.test(key)) {
        refuseKey(name, key);
      }
    }
  }
  return (total ?? refuse(name, duration, "a Duration")) / 1e6;
}

/** Checks the argument called `name` and returns it in milliseconds. */
export function toMillis(name: string, duration: Duration): number {
  if (typeof duration !== "number") return sumParts(name, duration, toMillis);
  return duration >= 0
    ? duration
    : refuse(name, duration, "zero or more", RangeError);
}

/** Like {@linkcode toMillis}, for the time until a moment that may have passed. */
export function toDelay(name: string, duration: Duration): number {
  const signed = (path: string, amount: number) =>
    amount < 0 ? amount : toMillis(path, amount);
  return Math.max(
    0,
    typeof duration === "number"
      ? signed(name, duration)
      : sumParts(name, duration, signed),
  );
}

/** Like {@linkcode toMillis}, for an argument that must be above zero. */
export function toPositiveMillis(name: string, duration: Duration): number {
  return toMillis(name, duration) || refuse(name, 0, "above zero", RangeError);
}
