// The job's files. Each row's outcome is appended to the output as soon as it is
// known, so a later run can tell which rows are left.

import {
  appendFileSync,
  createReadStream,
  statSync,
  truncateSync,
} from "node:fs";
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
  record(row: Row, outcome: object): void;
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

/**
 * A full disk may take half of a line, which no later run could read, so that half is
 * removed again. This is synchronous, so that no other line comes in between.
 */
function appendLine(path: string, text: string): void {
  const { size } = statSync(path);
  try {
    appendFileSync(path, `${text}\n`);
  } catch (error) {
    truncateSync(path, size);
    throw error;
  }
}

/** Reads what earlier runs have written to `output`. */
export async function openLedger(
  input: string,
  output: string,
): Promise<Ledger> {
  appendFileSync(output, ""); // A bad path fails here, before any row is paid for.
  const done = new Set<number>();
  for await (const { json } of readRows(output)) {
    done.add(JSON.parse(json).line);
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
    record({ line }, outcome) {
      appendLine(output, JSON.stringify({ line, ...outcome }));
      done.add(line);
    },
  };
}
