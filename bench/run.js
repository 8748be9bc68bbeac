// `npm run bench`: every workload beside its peers, on Deno and on the Node that
// runs this, each contender in a process of its own. It prints Markdown.
//
//   npm run bench -- [--rounds=5] [--deno-config=FILE] [WORKLOAD or SECTION...]

import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { CAPTURE, denoPath, install, ROOT, run } from "../tools/_commands.js";
import { buildRelease } from "../tools/_release.js";
import { heading, judged, row } from "./_table.js";
import { faults, shared, usage } from "./scenarios.js";
import { crawlers } from "./tasks.js";
import { workloads as byName } from "./workloads.js";

/**
 * @typedef {object} Workload
 * @property {string} title
 * @property {number} [size] The size of a whole job, which is timed once. Default: 1,000.
 * @property {Record<string, number | Record<string, number>>} [targets] Our time
 * over a peer's, at most: on both runtimes, or on each.
 * @property {number} [growth] Also measure growth, from this size to ten times it.
 * @property {Record<string, (size: number) => unknown>} contenders Belay first.
 */

const { values: flags, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    "rounds": { type: "string", default: "5" },
    "deno-config": { type: "string", default: join(ROOT, "deno.json") },
  },
});
const cwd = join(ROOT, "bench");
const deno = denoPath();
install(cwd);
run(process.execPath, ["tools/build.js"]);

const RUNTIMES = {
  [run(deno, ["--version"], CAPTURE).match(/[\d.]+/)[0].replace(/^/, "Deno ")]:
    [
      deno,
      "run",
      "--quiet",
      "--allow-all",
      `--config=${flags["deno-config"]}`,
      "--v8-flags=--expose-gc",
    ],
  [`Node ${process.versions.node}`]: [process.execPath, "--expose-gc"],
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Runs each script in turn, round after round, so that drift in the machine
 * hits all alike.
 *
 * @param {string[][]} scripts Each with its arguments.
 * @returns For each runtime, for each script, what it printed in each round.
 */
function sample(scripts, rounds = Number(flags.rounds)) {
  return Object.values(RUNTIMES).map(([command, ...args]) => {
    const results = scripts.map(() => []);
    for (let done = 0; done < rounds; done++) {
      scripts.forEach((script, i) => {
        if (results[i][0] === null) return;
        results[i].push(
          JSON.parse(run(command, [...args, ...script], { ...CAPTURE, cwd })),
        );
      });
    }
    return results;
  });
}

// Other load on the machine only ever adds time, so the best round is the truest.
const bests = (scripts, rounds) =>
  sample(scripts, rounds).map((results) =>
    results.map((each) => Math.min(...each))
  );
const round = (value) => Number(value.toPrecision(3));
const micros = (ns) =>
  ns < 1e6 ? `${round(ns / 1e3)} µs` : `${round(ns / 1e6)} ms`;

const table = (...titles) => heading(...titles, ...Object.keys(RUNTIMES));

/** A ratio, with its target if it has one on the runtime in that column. */
function ratioCell(ratio, target, column) {
  const max = typeof target === "object"
    ? target[["Deno", "Node"][column]]
    : target;
  const text = ratio.toFixed(2);
  return max === undefined
    ? text
    : `${judged(text, ratio <= max)} (target ${max})`;
}

/** @param {[string, Workload][]} list */
function speed(list) {
  table("workload", "peer");
  for (const [name, { title, size = 1000, targets = {}, contenders }] of list) {
    const names = Object.keys(contenders);
    const times = bests(
      names.map((each) => ["measure.js", name, each, `${size}`]),
    );
    row(title, "", ...times.map(([ours]) => micros(ours)));
    names.slice(1).forEach((peer, i) => {
      const ratios = times.map(([ours, ...peers], column) =>
        peers[i]
          ? ratioCell(ours / peers[i], targets[peer], column)
          : "not available"
      );
      row("", peer, ...ratios);
    });
  }
}

const workloads = Object.entries(byName);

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

const SECTIONS = {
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
  speed: () => speed(workloads),
  memory() {
    table("bytes held, ours / native");
    for (
      const [title, ...kinds] of [["a pending future", "future", "promise"], [
        "a pending `transform` step",
        "transform",
        "then",
      ]]
    ) {
      const sizes = bests(kinds.map((kind) => ["memory.js", kind]), 1);
      row(
        title,
        ...sizes.map(([ours, native]) =>
          judged(`${ours} / ${native}`, ours <= native)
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
  growth() {
    table("cost of one at ten times the size, ours / the best peer's", "from");
    for (const [name, { title, growth, contenders }] of workloads) {
      if (!growth) continue;
      const scripts = Object.keys(contenders).flatMap((each) =>
        [growth, 10 * growth].map((
          size,
        ) => ["measure.js", name, each, `${size}`])
      );
      const cells = bests(scripts, Math.min(flags.rounds, 2)).map((times) => {
        const [ours, ...peers] = times.flatMap((time, i) =>
          i % 2 ? [time / times[i - 1] / 10] : []
        );
        const peer = Math.min(...peers);
        return judged(
          `${ours.toFixed(2)} / ${peer.toFixed(2)}`,
          ours <= Math.max(["limit", "scope"].includes(name) ? 2 : 1.5, peer),
        );
      });
      row(title, growth.toLocaleString("en"), ...cells);
    }
    console.log(
      "\nThe target is 1.5 (2 for a limit and a scope), or that peer's own figure.",
    );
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
      ...figures(["syncCall"]).map(([ns]) => micros(ns)),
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
            `${micros(a)} / ${micros(b)} = ${(a / b).toFixed(2)}`,
            a / b <= 1.5,
          )
        ),
      );
    }
  },
};

const known = [...Object.keys(SECTIONS), ...workloads.map(([name]) => name)];
const unknown = chosen.filter((name) => !known.includes(name));
if (unknown.length > 0) {
  throw new Error(`Cannot run ${unknown}: not among ${known}`);
}

console.log(
  `${cpus().length} cores of ${
    cpus()[0].model
  }; ${flags.rounds} rounds; a miss is in bold.`,
);
const single = workloads.filter(([name]) => chosen.includes(name));
if (single.length > 0) speed(single);
for (const [name, section] of Object.entries(SECTIONS)) {
  if (chosen.length === 0 || chosen.includes(name)) section();
}
