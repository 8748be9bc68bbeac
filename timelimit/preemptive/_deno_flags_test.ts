import { assertEquals } from "@std/assert";
import { bad, throwBoom } from "../../tests/_support.ts";
import { denoFlags } from "./_deno_flags.ts";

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
