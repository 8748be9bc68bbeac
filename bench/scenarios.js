// The tables of behaviour under faults, and of a quota that processes share. They
// are about behaviour and not speed, so they run on Node alone.

import { join } from "node:path";
import process from "node:process";
import { CAPTURE, ROOT, run } from "../tools/_commands.js";
import { heading, judged, row } from "./_table.js";

const resultOf = (...args) =>
  JSON.parse(
    run(process.execPath, args, { ...CAPTURE, cwd: join(ROOT, "bench") }),
  );
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;
const fixed = (value) => value.toFixed(2);
const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;

/** Prints one row. The first result is ours, and only that has a target. */
const figure = (results) => (title, read, print = String, meets = () => true) =>
  row(
    title,
    ...results.map(read).map((value, i) =>
      judged(print(value), i > 0 || meets(value))
    ),
  );

export function faults() {
  const names = ["Upstream", "retry", "cockatiel"];
  const print = figure(names.map((name) => resultOf("faults.js", name)));
  heading("fault", ...names);
  print(
    "capacity falls to 75 a second: calls that succeed",
    (r) => r.slow.during,
    percent,
    (x) => x >= 0.35,
  );
  print(
    "the same: calls that succeed in the 15 s afterwards",
    (r) => r.slow.after,
    percent,
    (x) => x === 1,
  );
  for (
    const [key, title] of [["hangs", "the server hangs"], [
      "fails",
      "the server fails at once",
    ]]
  ) {
    print(
      `${title}: requests a call`,
      (r) => r[key].requests,
      fixed,
      (x) => x <= 0.1,
    );
    print(
      "the same: how long calls still fail afterwards",
      (r) => r[key].recovery,
      seconds,
      (x) => x <= 5000,
    );
  }
  print(
    "a fifth of requests fail: calls that succeed",
    (r) => r.flaky.during,
    percent,
    (x) => x >= 0.95,
  );
  print(
    "the same: requests a call",
    (r) => r.flaky.requests,
    fixed,
    (x) => x < 1.25,
  );
  print(
    "a batch meets a 60 s outage: rows lost",
    (r) => r.batch.lost,
    String,
    (x) => x === 0,
  );
  print(
    "the same: requests wasted",
    (r) => r.batch.wasted,
    String,
    (x) => x < 50,
  );
  print(
    "the same: time for the whole batch",
    (r) => 1000 * r.batch.seconds,
    seconds,
  );
  print(
    "an outage sends `Retry-After: 0`: requests a call",
    (r) => r.beckons.requests,
    fixed,
    (x) => x <= 0.15,
  );
  print(
    "the same, in the batch: rows lost",
    (r) => r.beckonedBatch.lost,
    String,
    (x) => x === 0,
  );
  print(
    "healthy, but 2% of the batch's rows always fail: its time",
    (r) => 1000 * r.badRows.seconds,
    seconds,
  );
  print(
    "healthy, beside callers with short timeouts: good calls that succeed",
    (r) => r.shortTimeouts,
    percent,
    (x) => x >= 0.97,
  );
  print(
    "healthy, beside a broken route: good calls that succeed",
    (r) => r.route,
    percent,
    (x) => x >= 0.97,
  );
}

export function usage() {
  const counts = [1, 3, 30];
  heading(
    "quota used (the fullest period)",
    "1 process",
    "3 processes",
    "30 processes",
  );
  for (
    const [title, contender, load] of [
      ["generous estimates", "Belay", "generous"],
      ["the same, with bottleneck", "bottleneck", "generous"],
      ["overload", "Belay", "overload"],
    ]
  ) {
    const results = counts.map((count) =>
      resultOf("usage.js", contender, load, `${count}`)
    );
    row(
      title,
      ...results.map(({ used, fullest }) =>
        judged(
          `${percent(used)} (${percent(fullest)})`,
          contender !== "Belay" ||
            used >= 0.9 * results[0].used && fullest <= 1,
        )
      ),
    );
  }
}

export function shared() {
  const names = ["Belay", "bottleneck", "rate-limiter-flexible"];
  heading("three processes share a quota", ...names);
  for (const rate of [100, 2000]) {
    const print = figure(
      names.map((name) => resultOf("shared.js", name, `${rate}`)),
    );
    const isFair = (counts) =>
      counts.every((count) =>
        Math.abs(3 * count / counts.reduce((a, b) => a + b) - 1) <= 0.2
      );
    print(
      `at ${rate} a second: the fullest second`,
      (r) => r.fullest,
      String,
      (x) => x <= rate,
    );
    print("the same: the mean rate", (r) => r.share, percent, (x) => x >= 0.95);
    print(
      "the same: round trips a permit",
      (r) => r.trips,
      fixed,
      (x) => x <= 1.2,
    );
    print(
      "the same: permits for 200, 10 and 1 callers",
      (r) => r.counts,
      (x) => x.join(", "),
      isFair,
    );
  }
}
