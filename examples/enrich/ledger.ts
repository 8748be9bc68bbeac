// The job's files. Each row's outcome is appended to the output as soon as it is
// known, so a later run can tell which rows are left.

import { createReadStream, existsSync } from "node:fs";
import { appendFile } from "node:fs/promises";
import { createInterface } from "node:readline";

/** One line of the input, counted from 1. */
export interface Row {
  line: number;
  json: string;
}

/** The rows of an input file, and what has become of them. */
export interface Ledger {
  /** How many rows have an outcome, those of earlier runs included. */
  readonly recorded: number;
  rowsLeft(): AsyncIterable<Row>;
  record(row: Row, outcome: object): Promise<void>;
}

async function* readRows(path: string): AsyncGenerator<Row> {
  const input = createReadStream(path);
  try {
    let line = 0;
    for await (const json of createInterface({ input, crlfDelay: Infinity })) {
      line++;
      if (json.trim()) yield { line, json };
    }
  } finally {
    input.destroy();
  }
}

/** Reads what earlier runs have written to `output`. */
export async function openLedger(
  input: string,
  output: string,
): Promise<Ledger> {
  const done = new Set<number>();
  if (existsSync(output)) {
    for await (const { json } of readRows(output)) {
      done.add(JSON.parse(json).line);
    }
  }
  return {
    get recorded() {
      return done.size;
    },
    async *rowsLeft() {
      for await (const row of readRows(input)) {
        if (!done.has(row.line)) yield row;
      }
    },
    async record({ line }, outcome) {
      await appendFile(output, `${JSON.stringify({ line, ...outcome })}\n`);
      done.add(line);
    },
  };
}
