// The table of speed: every workload beside its peers at three sizes, worst ratio first.

import process from "node:process";
import { RUNTIMES, sample } from "./_runtimes.js";
import { duration, heading, judged, row } from "./_table.js";

const SCALES = [1, 10, 100];

/** For each runtime, each contender's best time at each size that it was timed at. */
export function timeContenders(name, contenders, size = 1000) {
  const sizes = SCALES.map((scale) => `${scale * size}`);
  const scripts = contenders.map((
    each,
  ) => ["measure.js", name, each, ...sizes]);
  return sample(scripts).map((results) =>
    results.map((rounds) =>
      SCALES.map((_, i) =>
        Math.min(...rounds.map((times) => times[i] ?? Infinity))
      )
    )
  );
}

/** By how much one operation's cost rises at ten times the size, at worst. */
export const growthOf = (times) =>
  Math.max(
    ...times.slice(1).map((time, i) => time / times[i] / 10).filter(
      Number.isFinite,
    ),
  );

const ratioText = (ratio) =>
  ratio > 0 ? `${Number(ratio.toPrecision(2))}` : "–";

/** The rows of a workload: one for its fastest peer, and one for each other with a target. */
function rowsOf(name, workload) {
  const { title, size = 1000, targets = {}, contenders } = workload;
  const runs = timeContenders(name, Object.keys(contenders), size);
  const peers = Object.keys(contenders).slice(1);
  const timeOf = (times, peer) => times[1 + peers.indexOf(peer)];
  const isFastest = (peer) =>
    runs.some((times) =>
      peers.every((other) => timeOf(times, peer)[0] <= timeOf(times, other)[0])
    );
  return peers.filter((peer) => isFastest(peer) || targets[peer]).map(
    (peer) => {
      const ratios = runs.map((times) =>
        times[0].map((ours, i) => ours / timeOf(times, peer)[i])
      );
      const target = targets[peer];
      const limits = typeof target === "object"
        ? [target.Deno, target.Node]
        : [target, target];
      const cells = runs.flatMap((times, column) => {
        const [usual, ...larger] = ratios[column];
        const growth = growthOf(times[0]);
        const peersGrowth = growthOf(timeOf(times, peer));
        return [
          duration(times[0][0] / size),
          [
            judged(ratioText(usual), !(usual > limits[column])),
            ...larger.map(ratioText),
          ].join(", "),
          growth <= 2 ? growth.toFixed(1) : judged(
            `${growth.toFixed(1)} (${ratioText(peersGrowth)})`,
            growth <= peersGrowth,
          ),
        ];
      });
      const targetText = [...new Set(limits)].map((limit) => limit ?? "–").join(
        ", ",
      );
      return {
        worst: Math.max(...ratios.map(([usual]) => usual)),
        cells: [title, size.toLocaleString("en"), peer, targetText, ...cells],
      };
    },
  );
}

/** @param {[string, import("./run.js").Workload][]} list */
export function speed(list) {
  const rows = list.flatMap(([name, workload], i) => {
    process.stderr.write(`Timing ${name}, ${i + 1} of ${list.length}\n`);
    return rowsOf(name, workload);
  });
  heading(
    "workload",
    "size",
    "peer",
    "target",
    ...Object.keys(RUNTIMES).flatMap((
      runtime,
    ) => [runtime, "ratios", "growth"]),
  );
  for (const { cells } of rows.sort((a, b) => b.worst - a.worst)) row(...cells);
}
