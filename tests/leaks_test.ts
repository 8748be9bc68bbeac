import { assert, assertEquals } from "@std/assert";
import { runScript, RUNTIME } from "./_process.ts";

const run = (name: string) =>
  runScript(new URL(name, import.meta.url), { exposeGc: true });

Deno.test("over 1,000,000 operations of each kind, the heap grows by under 5 MB", async () => {
  const { stdout, stderr } = await run("./fixtures/leaks.ts");
  assertEquals(stderr, "");
  const { control, ...growth } = JSON.parse(stdout) as Record<string, number>;
  assert(control! > 5e6, stdout);
  assertEquals(Object.entries(growth).filter(([, bytes]) => bytes >= 5e6), []);
});

Deno.test("finished work holds no timer, listener or input, and a timeout survives the collector", async () => {
  assertEquals(await run("./fixtures/lifetimes.ts"), {
    code: 0,
    stdout: "TimeoutError 0 Future [fulfilled: 1]\n",
    stderr: "",
  });
});

Deno.test("pending futures, scopes and limiters let go of functions, inputs and work that are done with", async () => {
  const { stdout, stderr } = await run("./fixtures/retention.ts");
  assertEquals(stderr, "");
  const { control, ...held } = JSON.parse(stdout) as Record<string, number>;
  assertEquals(control, 100);
  // Of 100 or more, a few may be in flight. Bun's collector also keeps whatever a
  // stale word on the stack seems to point to, which has been up to a third.
  const slack = RUNTIME === "bun" ? 60 : 5;
  assertEquals(Object.entries(held).filter(([, count]) => count > slack), []);
});
