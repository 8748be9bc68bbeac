import { assertEquals } from "@std/assert";
import { runScript } from "../../tests/_process.ts";

Deno.test("the regex guard survives a catastrophic and an invalid pattern", async () => {
  const { code, stdout } = await runScript(
    new URL("./main.ts", import.meta.url),
    { deno: ["--allow-run", "--allow-read"] },
  );
  assertEquals([code, stdout], [
    0,
    "^(a+)+$ is too slow\n( is invalid\n^b finds belay\n",
  ]);
});
