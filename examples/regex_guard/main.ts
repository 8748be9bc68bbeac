// Runs regular expressions that users supply, without letting one hang us.
//
//   deno run --allow-run --allow-read examples/regex_guard/main.ts [pattern...]

import process from "node:process";
import {
  newIsolatedProxy,
  TimeoutError,
} from "@belay/concurrent/timelimit/preemptive";

const lines = ["belay", "rappel", `${"a".repeat(50)}!`];
const given = process.argv.slice(2);
const patterns = given.length > 0 ? given : ["^(a+)+$", "(", "^b"];

await using searcher = newIsolatedProxy<typeof import("./search.ts")>(
  new URL("./search.ts", import.meta.url),
  { milliseconds: 200 },
);

for (const pattern of patterns) {
  try {
    console.log(`${pattern} finds ${await searcher.search(pattern, lines)}`);
  } catch (error) {
    if (error instanceof TimeoutError) console.log(`${pattern} is too slow`);
    else if (error instanceof SyntaxError) console.log(`${pattern} is invalid`);
    else throw error;
  }
}
