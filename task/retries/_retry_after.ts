// Reads the delay that a server asks for, such as a `Retry-After` header.

import { type Duration, toDelay } from "../../core/duration.ts";

const SECONDS = /^\d+(\.\d+)?$/;

// `Date.parse` finds a date in almost any text, so the form is checked first.
const HTTP_DATE = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? .+ \d\d:\d\d:\d\d /i;
const ISO_DATE = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:[\d.]+)?(Z|[+-]\d\d:\d\d)?$/;

/** A date with no zone, which `Date.parse` would take for local time. */
const NO_ZONE = /:\d\d \d{4}$|T[\d:.]+$/;

/** What joins the values of a header that was sent twice. A weekday has a comma too. */
const SEPARATOR = /(?<![a-z]{3}), +|(?<=GMT|UTC), +/i;

/** The Unix times of 2001 and 2103, in milliseconds. As delays they are decades. */
const UNIX_TIMES = { from: 1e12, to: 4.2e12 };

/** Some servers send the time at which to come back, in seconds or milliseconds. */
function readUnixTime(delay: number): number {
  const time = [delay, delay / 1000].find((ms) =>
    ms >= UNIX_TIMES.from && ms < UNIX_TIMES.to
  );
  return time === undefined ? delay : Math.max(0, time - Date.now());
}

/** The delay in one value of a `Retry-After` header, or `NaN`. */
function parseValue(text: string): number {
  if (SECONDS.test(text)) {
    return readUnixTime(Math.min(1000 * Number(text), Number.MAX_SAFE_INTEGER));
  }
  const isIso = ISO_DATE.test(text);
  if (!isIso && !HTTP_DATE.test(text)) return NaN;
  const zone = !NO_ZONE.test(text) ? "" : isIso ? "Z" : " GMT";
  return Math.max(0, Date.parse(text + zone) - Date.now());
}

/** The longest delay in a `Retry-After` header, or `NaN`. */
function parseHeader(text: string): number {
  return text.trim().split(SEPARATOR).map(parseValue)
    .reduce((longest, delay) => Math.max(longest, delay));
}

function parseDuration(duration: Duration): number {
  const amounts = typeof duration === "object"
    ? Object.values(duration)
    : [duration];
  return amounts.some(Number.isNaN)
    ? NaN
    : readUnixTime(toDelay("retryAfter()", duration));
}

/** The delay that `retryAfter` asked for, or `undefined` for the usual backoff. */
export function toAskedDelay(
  asked: Duration | string | null | undefined,
): number | undefined {
  if (asked === undefined || asked === null) return undefined;
  const delay = typeof asked === "string"
    ? parseHeader(asked)
    : parseDuration(asked);
  return Number.isNaN(delay) ? undefined : delay;
}
