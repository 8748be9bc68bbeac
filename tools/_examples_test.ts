import { assertEquals, assertThrows } from "@std/assert";
import { findExamples } from "./_examples.js";

const page = { path: "a.md", text: "# A\n\n```ts\nrun();\n```\n" };
const source = { path: "b.ts", text: "/**\n * ```ts\n * go();\n * ```\n */\n" };
const prose = { path: "c.md", text: "# C\n\n```sh\nnpm test\n```\n" };

Deno.test("findExamples() reads pages and doc comments", () => {
  assertEquals(findExamples([page, prose, source]), [
    { name: "a.md:3", code: "run();\n" },
    { name: "b.ts:2", code: "go();\n" },
  ]);
});

Deno.test("findExamples() fails on a file with CRLF line ends, although others have examples", () => {
  for (const { path, text } of [page, source]) {
    const crlf = { path, text: text.replaceAll("\n", "\r\n") };
    assertThrows(
      () => findExamples([page, crlf]),
      Error,
      `Cannot read the examples of ${path}`,
    );
  }
});

Deno.test("findExamples() fails if it finds no example", () => {
  assertThrows(() => findExamples([prose]), Error, "Cannot run the examples");
});
