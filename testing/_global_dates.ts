// Readings of the time that follow the clock of whichever test asks for them.

import { builtin } from "../core/_host.ts";
import { platformNow, unreplaced } from "../core/_real_timers.ts";
import type { Fn, Patches } from "./_patches.ts";
import { type Test, testOfGlobals } from "./_running.ts";

interface Host {
  process?: { hrtime?: { bigint?: () => bigint } };
  Temporal?: {
    Now: { timeZoneId(): string };
    Instant: { fromEpochMilliseconds: Fn };
  };
}

const NANOS_PER_SECOND = 1e9;

const elapsed = (test: Test) => test.timeline.now.ms - test.start.clock;
const dateOf = (test: Test) => Math.floor(test.start.date + elapsed(test));
const performanceOf = (test: Test) => test.start.performance + elapsed(test);

/** Replaces the function `home[key]` with `read`, for callers inside a test. */
function replaceReading(
  patches: Patches,
  home: object | undefined,
  key: string,
  // deno-lint-ignore no-explicit-any
  read: (test: Test, argument: any) => unknown,
): void {
  patches.wrap(home, key, (original, self, args) => {
    const test = testOfGlobals();
    return test ? read(test, args[0]) : original.apply(self, args);
  });
}

function replaceDate(patches: Patches): void {
  // A proxy shares the prototype, so `instanceof` holds for dates from either side.
  const follow = (original: Fn) =>
    new Proxy(original, {
      apply(date, self, args) {
        const test = testOfGlobals();
        return test
          ? String(Reflect.construct(date, [dateOf(test)]))
          : date.apply(self, args);
      },
      // The `Date` of `FakeTime` is a proxy too, and hides a replaced `now`.
      get: (date, key) =>
        key === "now" && Object.getOwnPropertyDescriptor(date, key)?.value ||
        Reflect.get(date, key),
      construct(date, args, subclass) {
        const test = args.length === 0 && testOfGlobals();
        return Reflect.construct(date, test ? [dateOf(test)] : args, subclass);
      },
    });
  replaceReading(patches, Date, "now", dateOf);
  patches.replace(globalThis, "Date", follow);
  patches.replace(Date.prototype, "constructor", follow);
}

/** How far `process.hrtime` is ahead of `performance.now`, in nanoseconds. */
let hrtimeLead: bigint | undefined;

function replaceHrtime(patches: Patches): void {
  const { process } = globalThis as Host;
  const read = unreplaced(process?.hrtime?.bigint);
  if (!read) return;
  const toNanos = (ms: number) => BigInt(Math.round(ms * 1e6));
  hrtimeLead ??= -toNanos(platformNow()) + read();
  const nanosOf = (test: Test) =>
    hrtimeLead! + toNanos(test.start.performance) + toNanos(elapsed(test));
  replaceReading(patches, process!.hrtime, "bigint", nanosOf);
  replaceReading(
    patches,
    process,
    "hrtime",
    (test, [seconds, nanos] = [0, 0]) => {
      const unit = BigInt(NANOS_PER_SECOND);
      const time = nanosOf(test) - BigInt(seconds) * unit - BigInt(nanos);
      return [Number(time / unit), Number(time % unit)];
    },
  );
}

function replaceTemporal(patches: Patches): void {
  const { Temporal: temporal } = globalThis as Host;
  if (!temporal) return;
  const { Now: now, Instant: instant } = temporal;
  const instantOf = (test: Test) => instant.fromEpochMilliseconds(dateOf(test));
  const zoned = (test: Test, zone: unknown = now.timeZoneId()) =>
    instantOf(test).toZonedDateTimeISO(zone);
  replaceReading(patches, now, "instant", instantOf);
  replaceReading(patches, now, "zonedDateTimeISO", zoned);
  for (const type of ["DateTime", "Date", "Time"]) {
    replaceReading(
      patches,
      now,
      `plain${type}ISO`,
      (test, zone) => zoned(test, zone)[`toPlain${type}`](),
    );
  }
}

/** Replaces `Date`, `performance.now`, `process.hrtime` and `Temporal.Now`. */
export function replaceDates(patches: Patches): void {
  replaceDate(patches);
  replaceHrtime(patches);
  replaceTemporal(patches);
  replaceReading(patches, performance, "now", performanceOf);
  // Under jsdom and on Deno 2.2, the module has another object than the global one.
  const hooks = builtin<{ performance: object }>("node:perf_hooks");
  replaceReading(patches, hooks?.performance, "now", performanceOf);
}
