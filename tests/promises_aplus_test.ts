import { assertEquals, assertStringIncludes } from "@std/assert";
import { runScript } from "./_process.ts";

Deno.test("SettableFuture passes the whole Promises/A+ suite, as it is and with set() resolving each step", async () => {
  const suite = new URL("./fixtures/aplus.ts", import.meta.url);
  const runs = ["plain", "chained"].map((mode) =>
    runScript(suite, { args: [mode] })
  );
  for (const { code, stdout, stderr } of await Promise.all(runs)) {
    assertStringIncludes(stdout + stderr, "872 passing");
    assertEquals(code, 0);
  }
});
