// The benchmarks that are not rows of the table of speed.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { buildRelease } from "../tools/_release.js";
import { bests, RUNTIMES, sample } from "./_runtimes.js";
import { growthOf, timeContenders } from "./_speed.js";
import { duration, heading, judged, round, row } from "./_table.js";
import { floors } from "./floors.js";
import { faults, shared, usage } from "./scenarios.js";
import { crawlers } from "./tasks.js";
import { workloads as byName } from "./workloads.js";

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const table = (...titles) => heading(...titles, ...Object.keys(RUNTIMES));

/** A ratio with its target. */
const ratioCell = (ratio, target) =>
  `${judged(ratio.toFixed(2), ratio <= target)} (target ${target})`;

let releaseFolder;

/** The folder of the last release, which is built when it is first needed. */
function release() {
  if (releaseFolder) return releaseFolder;
  releaseFolder = mkdtempSync(join(tmpdir(), "belay-release-"));
  process.on("exit", () => rmSync(releaseFolder, { recursive: true }));
  return buildRelease(releaseFolder);
}

/** The workloads that the last release can run, and that a change is most likely to slow. */
const COMPARED = [
  "upstream",
  "upstreamQueue",
  "retry",
  "limit",
  "map",
  "scope",
  "permit",
  "timed",
  "chain",
  "listeners",
];

/** Each prints a table of its own. */
export const SECTIONS = {
  faults,
  shared,
  usage,
  release() {
    table("our time over the last release's");
    for (const name of COMPARED) {
      const ratios = sample([["side_by_side.js", name, release()]]);
      row(
        byName[name].title,
        ...ratios.map(([each]) => ratioCell(median(each), 1.05)),
      );
    }
  },
  floors() {
    table("growth: ours, a bare queue's, the peer's");
    for (const name of Object.keys(floors)) {
      const { title, contenders } = byName[name];
      const [ours, peer] = Object.keys(contenders);
      row(
        title,
        ...timeContenders(name, [ours, "floor", peer]).map((times) =>
          times.map((each) => growthOf(each).toFixed(1)).join(", ")
        ),
      );
    }
  },
  keysHeap() {
    table("growth of the heap, in MB");
    row(
      "after each quarter of a million keys",
      ...sample([["keys_heap.js"]], 1).map(([[growth]]) =>
        judged(
          growth.map((bytes) => (bytes / 1e6).toFixed(1)).join(", "),
          growth[3] < growth[0] + 5e6,
        )
      ),
    );
  },
  memory() {
    table("bytes held, ours / native or a peer's");
    for (
      const [title, ...kinds] of [["a pending future", "future", "promise"], [
        "a pending `transform` step",
        "transform",
        "then",
      ], ["a retry in its backoff, beside cockatiel's", "retry", "cockatiel"]]
    ) {
      const sizes = bests(kinds.map((kind) => ["memory.js", kind]), 1);
      row(
        title,
        ...sizes.map(([ours, native]) =>
          judged(
            `${ours} / ${native}`,
            ours <= (kinds[0] === "retry" ? 2048 : native),
          )
        ),
      );
    }
  },
  jobHeap() {
    table("peak heap");
    const peaks = bests(
      Object.keys(crawlers).map((name) => ["job_heap.js", name]),
      1,
    );
    const megabytes = (bytes) => `${round(bytes / 1e6)} MB`;
    row(
      byName.crawl.title,
      ...peaks.map(([ours, peer]) =>
        `${megabytes(ours)} / ${megabytes(peer)} = ${
          ratioCell(ours / peer, 0.5)
        }`
      ),
    );
  },
  context() {
    table("keeps its caller's context");
    const answers = sample([["context.js"]], 1).map(([[keeps]]) => keeps);
    for (const name of Object.keys(answers[0])) {
      row(name, ...answers.map((keeps) => keeps[name] ? "yes" : "no"));
    }
  },
  rate() {
    table("100,000 permits a second, on real timers");
    const runs = sample([["rate.js"]]).map(([rounds]) => rounds);
    const means = runs.map((rounds) => median(rounds.map(({ mean }) => mean)));
    const peaks = runs.map((rounds) =>
      Math.max(...rounds.map(({ most }) => most))
    );
    row(
      "the mean rate",
      ...means.map((mean) =>
        `${judged(mean.toFixed(), mean >= 98e3)} (target 98,000)`
      ),
    );
    row(
      "the fullest second",
      ...peaks.map((most) => judged(most, most <= 100e3)),
    );
  },
  http() {
    table("server CPU a request, µs");
    const results = bests([
      ["http.js", "plain", process.execPath],
      ["http.js", "limited", process.execPath],
      ["http.js", "limited", process.execPath, release()],
    ]);
    row("with no limit", ...results.map(([plain]) => plain.toFixed(1)));
    row(
      "what a limit adds",
      ...results.map(([plain, ours]) => (ours - plain).toFixed(1)),
    );
    row(
      "what it added in the last release",
      ...results.map(([plain, , old]) => (old - plain).toFixed(1)),
    );
  },
  preemptive() {
    table("preemptive limits", "target");
    const figures = (names, rounds) =>
      bests(names.map((name) => ["preemptive.js", name]), rounds);
    for (
      const [title, name] of [["callSyncWithTimeout", "syncOvershoot"], [
        "newIsolatedProxy",
        "isolatedOvershoot",
      ]]
    ) {
      row(
        `\`${title}\`: overshoot past 50 ms, p95`,
        "10 ms",
        ...figures([name], 1).map(([ms]) =>
          judged(`${ms.toFixed(1)} ms`, ms <= 10)
        ),
      );
    }
    row(
      "`callSyncWithTimeout`: one call",
      "",
      ...figures(["syncCall"]).map(([ns]) => duration(ns)),
    );
    const tails = sample(
      ["isolated", "piscina"].map((
        name,
      ) => ["preemptive.js", `${name}BesideRunaways`]),
      3,
    ).map((contenders) => contenders.map(median));
    const piscina = tails.at(-1)[1];
    row(
      "`newIsolatedProxy` / piscina on Node: p99 beside runaway calls",
      5,
      ...tails.map(([ms]) =>
        judged(
          `${round(ms)} ms / ${round(piscina)} ms = ${
            (ms / piscina).toFixed(2)
          }`,
          ms / piscina <= 5,
        )
      ),
    );
    for (
      const payload of [
        "a number",
        "an object",
        "10 MB of text",
        "10 MB of bytes",
        "10,000 records",
      ]
    ) {
      const calls = bests(
        ["isolatedCall", "bareCall"].map((
          name,
        ) => ["preemptive.js", name, payload]),
      );
      row(
        `\`newIsolatedProxy\`: a warm call / a bare round trip, with ${payload}`,
        1.5,
        ...calls.map(([a, b]) =>
          judged(
            `${duration(a)} / ${duration(b)} = ${(a / b).toFixed(2)}`,
            a / b <= 1.5,
          )
        ),
      );
    }
  },
};
