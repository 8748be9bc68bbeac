import { assertEquals, assertStringIncludes } from "@std/assert";
import { runScript, RUNTIME } from "../tests/_process.ts";

Deno.test({
  name: "the demo falls back, closes the late request and exits by itself",
  ignore: RUNTIME !== "deno", // It uses Deno.serve.
  async fn() {
    const demo = new URL("./gateway.ts", import.meta.url);
    const { code, stdout } = await runScript(demo, {
      deno: ["--allow-net=127.0.0.1"],
    });
    assertEquals(code, 0);
    assertStringIncludes(stdout, "reviews sees its request close");
    assertStringIncludes(stdout, '"no reviews right now"');
    assertStringIncludes(stdout, "all services have stopped");
  },
});
