// Prints tables in Markdown.

export const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);

/** A figure, in bold if it misses its target. */
export const judged = (text, met) => met ? text : `**${text}**`;

/** Starts a table. */
export function heading(...titles) {
  console.log();
  row(...titles);
  row(...titles.map(() => "---"));
}

/** A number with three significant digits. */
export const round = (value) => Number(value.toPrecision(3));

/** A time in nanoseconds, with the unit that suits it. */
export function duration(ns) {
  if (ns < 1e3) return `${round(ns)} ns`;
  return ns < 1e6 ? `${round(ns / 1e3)} µs` : `${round(ns / 1e6)} ms`;
}
