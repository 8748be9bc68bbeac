import { assertEquals } from "@std/assert";
import { LACKS } from "./_lacks.ts";
import { runScript, RUNTIME } from "./_process.ts";

Deno.test({
  name:
    "newIsolatedProxy() works with the library and the module loaded from a URL",
  // Only Deno imports over HTTP.
  ignore: RUNTIME !== "deno" || LACKS.importPermission,
  async fn() {
    const root = new URL("..", import.meta.url);
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async ({ url }) =>
        new Response(
          await Deno.readFile(new URL(`.${new URL(url).pathname}`, root)),
          { headers: { "content-type": "application/typescript" } },
        ),
    );
    const host = `127.0.0.1:${server.addr.port}`;
    const { stdout } = await runScript(
      new URL("./fixtures/parent.ts", `http://${host}/tests/`),
      {
        deno: [
          "--no-config",
          `--reload=http://${host}`,
          "--allow-run",
          `--allow-import=${host}`,
        ],
        args: ["permissions"],
      },
    );
    assertEquals(stdout, "result: run\n");
  },
});
