import { assertEquals } from "@std/assert";
import { bad, throwBoom } from "../../tests/_support.ts";
import { denoEntry, denoFlags } from "./_deno_flags.ts";

/** A Deno that grants only these paths and hosts. */
function granting(...scopes: string[]) {
  const querySync = ({ path, host }: Record<string, string>) => ({
    state: scopes.some((scope) => (path ?? host)?.startsWith(scope))
      ? "granted"
      : "prompt",
  });
  return bad({ permissions: { querySync } });
}

Deno.test("denoFlags() grants the widest readable folder, with its commas escaped", () => {
  assertEquals(denoFlags(granting("/no/a,b"), "file:///no/a,b/c/mod.js"), [
    "--allow-read=/no/a,,b",
    "--allow-import=none.invalid",
  ]);
});

Deno.test("denoFlags() grants a module's host only if the parent has it", () => {
  const deno = granting("localhost:80", "localhost:443");
  assertEquals(denoFlags(deno, "http://localhost/mod.js"), [
    "--allow-import=localhost:80",
  ]);
  assertEquals(denoFlags(deno, "https://localhost/mod.js"), [
    "--allow-import=localhost:443",
  ]);
  assertEquals(denoFlags(deno, "http://localhost:9/mod.js"), [
    "--allow-import=none.invalid",
  ]);
});

Deno.test("denoFlags() withholds what Deno cannot be asked about", () => {
  const deno = bad({ permissions: { querySync: throwBoom } });
  assertEquals(denoFlags(deno, "file:///mod.js"), [
    "--allow-import=none.invalid",
  ]);
});

Deno.test("denoEntry() anchors a child in its parent's project, unless Deno is too old for that", () => {
  const entry = (deno: string, specifier: string, mainModule?: string) =>
    denoEntry(
      bad({
        ...granting() as object,
        version: { deno },
        mainModule,
        cwd: () => "/cwd",
      }),
      specifier,
      "data:,",
    );
  const within = (
    folder: string,
  ) => ["--preload", "data:,", `${folder}/belay_isolated_call.js`];
  assertEquals(
    entry("2.4.0", "file:///far/mod.js", "file:///app/main.ts"),
    within("/app"),
  );
  assertEquals(entry("3.0.0", "file:///far/mod.js"), within("/far"));
  assertEquals(entry("2.9.6", "name"), within("/cwd"));
  assertEquals(entry("2.3.7", "file:///far/mod.js"), ["data:,"]);
});
