import { readFileSync } from "node:fs";
import process from "node:process";
import { gunzipSync } from "node:zlib";
import { assert, assertEquals } from "@std/assert";
import { captureErrors, flush } from "../_support.ts";
import { firstDifference } from "./_replay.ts";

// `npm run record` points this at fresh recordings.
const path = process.env.GUAVA_RECORDINGS ??
  new URL("./recordings.jsonl.gz", import.meta.url);
const programs = gunzipSync(readFileSync(path)).toString().trimEnd().split("\n")
  .map((line) => JSON.parse(line));

for (const kind of ["futures", "services"]) {
  Deno.test(`recorded programs of ${kind} do what they did on Guava`, async () => {
    using errors = captureErrors();
    const own = programs.filter(([found]) => found === kind);
    assert(own.length > 0);
    for (const [, seed, steps] of own) {
      const difference = firstDifference(kind, steps);
      assert(!difference, `Seed ${seed}: ${difference}`);
    }
    await flush();
    // The programs throw errors of their own, but none of these.
    assertEquals(errors.list.filter((error) => error instanceof TypeError), []);
  });
}

Deno.test("the replay notices a step that differs", () => {
  const steps = [[["settable"], null, "", "-"], [
    ["cancel", 0, true],
    true,
    "",
    "x",
  ]];
  assert(firstDifference("futures", steps as never)?.includes('"X"'));
});
