// `npm run bench`: every workload beside its peers, on Deno and on the Node that
// runs this, each contender in a process of its own. It prints Markdown.
//
//   npm run bench -- [--rounds=5] [--deno-config=FILE] [WORKLOAD or SECTION...]

import { cpus } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { CAPTURE, denoPath, install, ROOT, run } from "../tools/_commands.js";
import { workloads as futures } from "./futures.js";
import { workloads as time } from "./time.js";

/**
 * @typedef {object} Workload
 * @property {string} title
 * @property {Record<string, number>} [targets] Our time over a peer's, at most.
 * @property {string} [growthPeer] Also measure growth, beside this peer.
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
    for (let round = 0; round < rounds; round++) {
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
const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);
const judged = (text, met) => met ? text : `**${text}**`;
const micros = (ns) => `${Number((ns / 1000).toPrecision(3))} µs`;

function table(...headings) {
  const all = [...headings, ...Object.keys(RUNTIMES)];
  console.log();
  row(...all);
  row(...all.map(() => "---"));
}

/** @param {[string, Workload][]} list */
function speed(list) {
  table("workload", "peer", "target");
  for (const [name, { title, targets = {}, contenders }] of list) {
    const names = Object.keys(contenders);
    const times = bests(
      names.map((each) => ["measure.js", name, each, "1000"]),
    );
    row(title, "", "", ...times.map(([ours]) => micros(ours)));
    names.slice(1).forEach((peer, i) => {
      const ratios = times.map(([ours, ...peers]) => {
        const ratio = ours / peers[i];
        return peers[i]
          ? judged(ratio.toFixed(2), !(ratio > targets[peer]))
          : "not available";
      });
      row("", peer, targets[peer] ?? "", ...ratios);
    });
  }
}

const workloads = Object.entries({ ...futures, ...time });

const SECTIONS = {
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
  growth() {
    table("cost of one at 10,000 over 1,000, ours / peer", "peer");
    for (const [name, { title, growthPeer }] of workloads) {
      if (!growthPeer) continue;
      const scripts = ["Belay", growthPeer].flatMap((each) =>
        ["1000", "10000"].map((size) => ["measure.js", name, each, size])
      );
      const cells = bests(scripts).map(([a, b, c, d]) => {
        const [ours, peer] = [b / a / 10, d / c / 10];
        return judged(
          `${ours.toFixed(2)} / ${peer.toFixed(2)}`,
          ours <= Math.max(1.5, peer),
        );
      });
      row(title, growthPeer, ...cells);
    }
  },
  http() {
    table("HTTP, limited / plain", "target");
    const results = sample(
      ["limited", "plain"].map((mode) => ["http.js", mode, process.execPath]),
    );
    const pairs = (key) =>
      results.map((modes) =>
        modes.map((rounds) => median(rounds.map((each) => each[key])))
      );
    row(
      "requests a second",
      0.97,
      ...pairs("rate").map(([a, b]) =>
        judged(
          `${a.toFixed()} / ${b.toFixed()} = ${(a / b).toFixed(2)}`,
          a / b >= 0.97,
        )
      ),
    );
    row(
      "server CPU a request, µs",
      "",
      ...pairs("cpu").map(([a, b]) => `${a.toFixed(1)} / ${b.toFixed(1)}`),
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
    for (const payload of ["number", "object"]) {
      const calls = bests(
        ["isolatedCall", "bareCall"].map((
          name,
        ) => ["preemptive.js", name, payload]),
      );
      row(
        `\`newIsolatedProxy\`: a warm call / a bare round trip, one ${payload}`,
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
