import { assert, assertEquals } from "@std/assert";
import { LACKS } from "./_lacks.ts";
import { runScript } from "./_process.ts";

Deno.test("100,000 owned calls under one signal, and maps of 1,000,000 items, keep the heap flat", async () => {
  const { stdout, stderr } = await runScript(
    new URL("./fixtures/task_leaks.ts", import.meta.url),
    { exposeGc: true, args: LACKS.listenersOfTargets ? ["uncounted"] : [] },
  );
  assertEquals(stderr, "");
  const { control, listeners, ...growth } = JSON.parse(stdout) as Record<
    string,
    number
  >;
  assert(control! > 2e6, stdout);
  assertEquals(Object.entries(growth).filter(([, bytes]) => bytes >= 2e6), []);
  if (!LACKS.listenersOfTargets) assertEquals(listeners, 0);
});
