import assert from "node:assert/strict";
import { setErrorHandler, sleep } from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import { Nightly } from "./nightly.js";

const HOUR = 3_600_000;

/**
 * Runs the service from `start` until `live` ends, and gives the local day and
 * time of each job. `live` can move the date while the timers stand still.
 */
async function jobTimes(start, live, job = () => {}) {
  const times = [];
  await withVirtualTime(async (clock) => {
    const { Date: Original } = globalThis;
    let offset = Original.parse(start);
    globalThis.Date = class extends Original {
      static now = () => offset + clock.now();
      constructor(...args) {
        super(...args.length > 0 ? args : [Date.now()]);
      }
    };
    const nightly = new Nightly((signal) => {
      const now = new Date();
      times.push(`${now.getDate()} ${now.toTimeString().slice(0, 5)}`);
      return job(signal, times.length);
    });
    try {
      await nightly.start();
      await live((hours) => offset += hours * HOUR);
      await nightly.stop();
    } finally {
      globalThis.Date = Original;
    }
  });
  return times;
}

Deno.test("the job is on time after the machine has slept", async () => {
  const times = await jobTimes("2027-06-01T12:00", async (jump) => {
    await sleep({ hours: 1 });
    jump(8);
    await sleep({ hours: 20 });
  });
  assert.deepEqual(times, ["2 03:00"]);
});

Deno.test("the job runs once, within a minute, after a sleep of three nights", async () => {
  const times = await jobTimes("2027-06-01T12:00", async (jump) => {
    jump(72);
    await sleep({ hours: 20 });
  });
  assert.deepEqual(times, ["4 12:01", "5 03:00"]);
});

Deno.test("the job is not repeated when the date is set back", async () => {
  const times = await jobTimes("2027-06-01T02:00", async (jump) => {
    await sleep({ minutes: 90 });
    jump(-1);
    await sleep({ hours: 2 });
  });
  assert.deepEqual(times, ["1 03:00"]);
});

Deno.test("a job that fails or hangs is reported, and runs again the next night", async () => {
  const reports = [];
  const previous = setErrorHandler((error) => reports.push(error.name));
  const times = await jobTimes(
    "2027-06-01T02:00",
    () => sleep({ hours: 50 }),
    (signal, night) => {
      if (night === 1) throw new RangeError("disk full");
      if (night === 2) return sleep(Infinity, { signal });
    },
  ).finally(() => setErrorHandler(previous));
  assert.deepEqual(times, ["1 03:00", "2 03:00", "3 03:00"]);
  assert.deepEqual(reports, ["RangeError", "TimeoutError"]);
});

// The check runs this in Helsinki's time zone, whose clocks change at 03:00.
Deno.test("the job runs once on the nights when 03:00 is skipped or repeated", async () => {
  const live = () => sleep({ hours: 48 });
  assert.deepEqual(await jobTimes("2027-03-27T12:00", live), [
    "28 04:00",
    "29 03:00",
  ]);
  assert.deepEqual(await jobTimes("2027-10-30T12:00", live), [
    "31 03:00",
    "1 03:00",
  ]);
});
