import { assertEquals } from "@std/assert";
import { inheritedEnvironment } from "./_inherit.ts";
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

Deno.test("inheritedFlags() keeps or drops a flag together with its separate value", () => {
  const kept = [
    "--experimental-default-type",
    "module",
    "--max_old_space_size=99",
  ];
  assertEquals(
    inheritedFlags([
      "--title",
      "x",
      ...kept,
      "--experimental-test-isolation",
      "none",
    ]),
    kept,
  );
});

Deno.test("inheritedEnvironment() drops only what would wait for a debugger", () => {
  assertEquals(
    inheritedEnvironment({
      HOME: "/home",
      BUN_INSPECT: "1",
      NODE_OPTIONS:
        '--inspect-brk --require "/a --inspect b.js" --inspect-port 9 "--inspect" --no-warnings',
    }),
    {
      HOME: "/home",
      NODE_OPTIONS: '--require "/a --inspect b.js" --no-warnings',
    },
  );
});
