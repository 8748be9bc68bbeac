import { assertEquals } from "@std/assert";
import { inheritedFlags } from "./_spawn_node.ts";

Deno.test("inheritedFlags() keeps loaders and permissions, and drops the rest", () => {
  const kept = [
    "--import",
    "tsx",
    "--conditions=dev",
    "--experimental-strip-types",
    "--permission",
    "--allow-fs-read",
    "/app",
  ];
  assertEquals(
    inheritedFlags([
      "--inspect=9229",
      "--test",
      ...kept,
      "--input-type=module",
      "-e",
      "main()",
    ]),
    kept,
  );
});
