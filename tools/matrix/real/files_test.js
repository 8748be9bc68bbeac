// The manual's sources, on real files, with errors and stops. `manual.js` is the code
// of docs/maps.md itself, which `real.js` puts here.

import assert from "node:assert/strict";
import {
  mkdtempSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import {
  forEachConcurrent,
  mapConcurrent,
  setErrorHandler,
  sleep,
  taskScope,
} from "@belay/concurrent";
import * as manual from "./manual.js";

const JSON_LINES = {
  header: [],
  write: (n) => JSON.stringify({ n }),
  read: (line) => JSON.parse(line).n,
  badRow: "{",
  badRowError: SyntaxError,
};
const FORMATS = {
  fileLines: JSON_LINES,
  streamLines: JSON_LINES,
  csvRows: {
    header: ["item,n"],
    write: (n) => `"rope, 60 m",${n}`,
    read: (row) => Number(row.n),
    badRow: "one,column,too many",
    badRowError: { code: "CSV_RECORD_INCONSISTENT_COLUMNS" },
  },
};

/** How many of this process's descriptors lead into `folder`. */
function countOpenFiles(folder) {
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(folder);
    } catch {
      return false; // It was the listing's own.
    }
  }).length;
}

/** A test with a folder of its own, that may leave no file open and report nothing. */
function fileTest(name, body) {
  async function fn() {
    const folder = realpathSync(mkdtempSync(join(tmpdir(), "belay-")));
    const reported = [];
    const previous = setErrorHandler((error) => reported.push(error));
    const write = (lines, end = "\n") => {
      const path = join(folder, "rows");
      writeFileSync(path, lines.join(end) + end);
      return path;
    };
    try {
      await body({ folder, write, reported });
      // A file that was still opening has had its chance to fail, or to leak.
      await sleep(50);
      for (let i = 0; i < 500 && countOpenFiles(folder) > 0; i++) {
        await sleep(10);
      }
      assert.deepEqual([countOpenFiles(folder), reported], [0, []]);
    } finally {
      setErrorHandler(previous);
      rmSync(folder, { recursive: true });
    }
  }
  Deno.test({ name, fn, ignore: process.platform !== "linux" });
}

const numbers = (length) => [...Array(length).keys()];

for (const [name, format] of Object.entries(FORMATS)) {
  const sourceOf = manual[name];
  // These are too many for the streams to read ahead to the end.
  const rows = [...format.header, ...numbers(200_000).map(format.write)];

  fileTest(
    `${name} rejects for two missing files at once`,
    async ({ folder, reported }) => {
      const call = taskScope(({ fork }) => {
        for (const file of ["a", "b"]) {
          fork(({ signal }) =>
            forEachConcurrent(sourceOf(join(folder, file)), format.read, {
              concurrency: 4,
              signal,
            })
          );
        }
      });
      await assert.rejects(call, { code: "ENOENT" });
      // The second file's error is a later one, if the call was still running when it came.
      if (reported[0]?.code === "ENOENT") reported.shift();
    },
  );

  fileTest(
    `${name} rejects for a bad row, 50 times over`,
    async ({ write }) => {
      const path = write(rows.with(5, format.badRow));
      for (let i = 0; i < 50; i++) {
        await assert.rejects(
          forEachConcurrent(sourceOf(path), format.read, { concurrency: 4 }),
          format.badRowError,
        );
      }
    },
  );

  fileTest(
    `${name} closes its file when a row cannot be saved`,
    async ({ folder, write }) => {
      const call = forEachConcurrent(sourceOf(write(rows)), () => {
        // Deno can hold a second descriptor of the file while it reads.
        throw new Error(countOpenFiles(folder) > 0 ? "open" : "closed");
      }, { concurrency: 4 });
      await assert.rejects(call, { message: "open" });
    },
  );

  fileTest(
    `${name} reads CRLF that is split between two reads, under backpressure`,
    async ({ write }) => {
      // Padding the first row puts a CR at the end of the first 64 KB.
      const lines = rows.slice(0, format.header.length + 20_000);
      const text = lines.join("\r\n");
      const padding = 65_535 - text.lastIndexOf("\r", 65_535);
      lines[format.header.length] += " ".repeat(padding);
      assert.equal(lines.join("\r\n")[65_535], "\r");
      const read = (row, { index }) =>
        index === 0
          ? sleep(250).then(() => format.read(row))
          : format.read(row);
      assert.deepEqual(
        await mapConcurrent(sourceOf(write(lines, "\r\n")), read, {
          concurrency: 1,
        }),
        numbers(20_000),
      );
    },
  );

  fileTest(
    `${name} is drained while it opens, or after 100 rows`,
    async ({ write }) => {
      for (const count of [0, 100]) {
        const shutdown = new AbortController();
        const seen = [];
        const call = forEachConcurrent(
          sourceOf(write(rows)),
          (row) => seen.push(format.read(row)) === count && shutdown.abort(),
          { concurrency: 4, drain: shutdown.signal },
        );
        if (count === 0) shutdown.abort();
        await call;
        // The rows that a parser has buffered are run too, and lines are not.
        if (name === "csvRows" && count > 0) {
          assert.ok(
            seen.length > count && seen.length < 20_000,
            `${seen.length}`,
          );
        } else assert.equal(seen.length, count);
        assert.deepEqual(seen, numbers(seen.length));
      }
    },
  );

  fileTest(
    `${name} is drained while it opens a missing file`,
    async ({ folder }) => {
      const shutdown = new AbortController();
      const call = forEachConcurrent(sourceOf(join(folder, "a")), format.read, {
        concurrency: 4,
        drain: shutdown.signal,
      });
      shutdown.abort();
      // Only an asynchronous function is still waited for when the error comes.
      if (name === "fileLines") await assert.rejects(call, { code: "ENOENT" });
      else await call;
    },
  );
}
