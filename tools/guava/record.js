// Records seeded programs on real Guava, then replays them on the library.
//
//   npm run record -- FIRST_SEED COUNT [OUTPUT]
//
// It needs Java 17 and Guava 31.1: Debian's default-jdk-headless and
// libguava-java, or the jar in GUAVA_JAR. The committed sample comes from
//
//   npm run record -- 1 1500 tests/guava/recordings.jsonl.gz

import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { gzipSync } from "node:zlib";
import { CAPTURE, run } from "../_commands.js";

const [first, count, given] = process.argv.slice(2);
if (!/^\d+$/.test(first) || !/^\d+$/.test(count)) {
  console.error("Usage: npm run record -- FIRST_SEED COUNT [OUTPUT]");
  process.exit(2);
}
const output = resolve(
  given ?? join(mkdtempSync(join(tmpdir(), "belay-")), "more.jsonl.gz"),
);
const jar = process.env.GUAVA_JAR ?? "/usr/share/java/guava.jar";

const lines = ["futures", "services"].map((kind) =>
  run(
    "java",
    ["-cp", jar, "tools/guava/Record.java", kind, first, count],
    CAPTURE,
  )
);
writeFileSync(output, gzipSync(lines.join(""), { level: 9 }));
console.log(`Recorded ${2 * count} programs in ${output}`);
run(process.execPath, ["tools/run_tests.js", "tests/guava"], {
  env: { ...process.env, GUAVA_RECORDINGS: output },
});
