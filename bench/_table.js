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
