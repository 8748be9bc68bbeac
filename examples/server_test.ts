import {
  assert,
  assertEquals,
  assertMatch,
  assertStringIncludes,
} from "@std/assert";
import { sleep } from "../mod.ts";
import { LACKS } from "../tests/_lacks.ts";
import { startScript } from "../tests/_process.ts";
import { until } from "../tests/_support.ts";

const test = (name: string, fn: () => Promise<void>) =>
  Deno.test({ name, ignore: LACKS.posixSignals || LACKS.httpSockets, fn });

const start = (...args: string[]) =>
  startScript(new URL("./server.ts", import.meta.url), {
    args: ["--port=0", "--probe-port=0", ...args],
  });

async function status(url: string) {
  const response = await fetch(url);
  await response.text();
  return response.status;
}

test("the server turns unready on SIGTERM, serves all it accepted, and exits with 0", async () => {
  await using server = start("--drain=1500");
  const origin = await server.prints(/Listening on (\S+)\n/);
  await until(async () => await status(`${origin}/readyz`) === 200);

  // Each client asks again until it is refused, so 50 are always in flight. A
  // truncated body rejects, and fails the test.
  const responses: string[] = [];
  const clients = Promise.all(Array.from({ length: 50 }, async () => {
    for (let i = 0; i < 200; i++) {
      const response = await fetch(`${origin}/work`).catch(() => {});
      if (!response) return;
      responses.push(`${response.status} ${await response.text()}`);
    }
  }));
  await until(() => responses.length >= 50);
  server.kill("SIGTERM");
  await until(async () => await status(`${origin}/readyz`) === 503);
  const beforeDrain = responses.length;
  assertEquals(await status(`${origin}/livez`), 200);

  await clients;
  assert(
    responses.length >= beforeDrain + 100,
    "It kept accepting while unready",
  );
  assertEquals(new Set(responses), new Set(["200 row\nrow\n"]));
  const { code, stdout, stderr } = await server.ended;
  assertEquals([code, stderr], [0, ""]);
  assertStringIncludes(stdout, "Stopped by signal");
  assertMatch(
    stdout,
    /\(signal\): SIGTERM\n[^]*http is TERMINATED[^]*database is STOPPING/,
  );
});

test("the server is live, but not ready, while its database starts", async () => {
  await using server = start("--connect=600000");
  const origin = await server.prints(/Probes are on (\S+)\n/);
  await server.prints(/database is STARTING/);
  assertEquals(await status(`${origin}/livez`), 200);
  assertEquals(await status(`${origin}/readyz`), 503);
});

test("the server's default shutdown ends well within the 30 s of Kubernetes", async () => {
  await using server = start();
  assert(Number(await server.prints(/at most (\d+) ms/)) <= 25_000);
});

test("the server exits with 1, naming the service, when a stop hangs", async () => {
  await using server = start("--drain=0", "--hang", "--stop-timeout=300");
  await server.prints(/(Listening)/);
  server.kill("SIGTERM");
  const { code, stderr } = await server.ended;
  assertEquals(code, 1);
  assertStringIncludes(stderr, "waiting for database [STOPPING], probes");
});

test("the server exits with 1 at once on a second signal", async () => {
  await using server = start("--drain=600000");
  const origin = await server.prints(/Listening on (\S+)\n/);
  server.kill("SIGTERM");
  await until(async () => await status(`${origin}/readyz`) === 503);
  await sleep(800); // Any sooner, it would be taken for a launcher's repeat.
  server.kill("SIGTERM");
  const { code, stderr } = await server.ended;
  assertEquals(code, 1);
  assertStringIncludes(stderr, "http [RUNNING]");
});
