// Each test runs the server as a process, talks to it over raw sockets, and sends
// it SIGTERM. The server's `stopTimeout` is infinite unless a test sets it, so a
// stop that is held up fails its test however slow the machine is.

import { once } from "node:events";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { sleep } from "../../mod.ts";
import { Client, get, LAST_CHUNK } from "../../tests/_http_client.ts";
import { LACKS } from "../../tests/_lacks.ts";
import { RUNTIME, startScript } from "../../tests/_process.ts";
import { until } from "../../tests/_support.ts";

const ignore = LACKS.posixSignals || LACKS.httpSockets;
const test = (name: string, fn: () => Promise<void>) =>
  Deno.test({ name: `httpService() ${name}`, ignore, fn });

async function startServer(stopTimeout = Infinity) {
  const child = startScript(
    new URL("../../tests/fixtures/http_server.ts", import.meta.url),
    { args: [`${stopTimeout}`] },
  );
  const port = Number(await child.prints(/port (\d+)\n[^]*http is RUNNING/));
  const clients: Client[] = [];
  return {
    prints: child.prints,
    async open(text = "") {
      const client = new Client(port);
      clients.push(client);
      await once(client.socket, "connect");
      if (text) client.socket.write(text);
      return client;
    },
    async terminate() {
      child.kill("SIGTERM");
      await child.prints(/http has begun to stop/);
    },
    /** Checks that the database closed after every handler, and a clean exit. */
    async assertStopped(...errors: string[]) {
      await child.prints(/Ended with exit code/);
      const { code, stdout, stderr } = await child.ended;
      const [before, after] = stdout.split("database closed\n");
      assertEquals(
        [code, stderr.split("\n").filter(Boolean), after!.match(/^ended/gm)],
        [0, errors, null],
      );
      assertEquals(
        before!.match(/^ended/gm)?.length,
        before!.match(/^began/gm)?.length,
      );
      return stdout;
    },
    ended: child.ended,
    async [Symbol.asyncDispose]() {
      await Promise.all(clients.map((client) => client.hangUp()));
      await child[Symbol.asyncDispose]();
    },
  };
}

test("waits for a handler whose client hung up between its two writes", async () => {
  await using server = await startServer();
  const client = await server.open(get("/two-writes"));
  await client.receives("row\n");
  await client.hangUp();
  await server.terminate();
  assertMatch(await server.assertStopped(), /ended \/two-writes, aborted/);
});

test("tells open event streams to end", async () => {
  await using server = await startServer();
  // Node warns of more than ten listeners on one signal.
  const clients = await Promise.all(
    Array.from({ length: 12 }, () => server.open(get("/events"))),
  );
  for (const client of clients) await client.receives("hello");
  await server.terminate();
  for (const client of clients) {
    assert((await client.rest()).endsWith(`goodbye\n\n${LAST_CHUNK}`));
  }
  await server.assertStopped();
});

test("sends the whole of a large body to a slow client, and takes no new request meanwhile", async () => {
  await using server = await startServer();
  const client = await server.open();
  client.socket.pause().write(get("/big"));
  await server.prints(/ended \/big/);
  await server.terminate();
  // Bun has to keep its port open, and so closes each new connection instead.
  if (RUNTIME === "bun") {
    assertEquals(await (await server.open(get("/work"))).rest(), "");
  } else await assertRejects(() => server.open(), Error, "ECONNREFUSED");
  client.socket.resume();
  const text = await client.rest();
  assertEquals(text.length - text.indexOf("\r\n\r\n") - 4, 20e6);
  await server.assertStopped();
});

test("closes connections that have no request, and refuses new ones", async () => {
  await using server = await startServer();
  const silent = await server.open();
  // On Linux, Bun has the kernel hide a silent connection for its first second.
  if (RUNTIME === "bun") await sleep({ seconds: 2 });
  const halfway = await server.open("GET /work HT");
  const idle = await server.open(get("/work"));
  await idle.receives("row\n");
  // This request keeps the server from ending, which would close them anyway.
  const busy = await server.open(
    "POST /upload HTTP/1.1\r\nHost: test\r\nContent-Length: 2\r\n\r\na",
  );
  await server.prints(/read a chunk/);
  await server.terminate();
  await Promise.all([silent, halfway, idle].map((client) => client.rest()));
  await assertRejects(() => server.open(), Error, "ECONNREFUSED");
  busy.socket.write("b");
  assertMatch(await busy.rest(), /^HTTP\/1.1 200/);
  await server.assertStopped();
});

test("does not abort a proxied stream that ends normally", async () => {
  await using server = await startServer();
  const client = await server.open(get("/proxy?3"));
  await client.receives(LAST_CHUNK);
  await client.hangUp();
  await server.terminate();
  assertEquals(client.text.match(/word/g)!.length, 3);
  assertMatch(await server.assertStopped(), /ended \/proxy\n/);
});

test("reports nothing when a client hangs up on a stream or an upload", async () => {
  await using server = await startServer();
  for (const path of ["/proxy?Infinity", "/pipe", "/events"]) {
    const client = await server.open(get(path));
    await client.receives("200 OK");
    await client.hangUp();
  }
  const uploader = await server.open(
    "POST /upload HTTP/1.1\r\nHost: test\r\nContent-Length: 100\r\n\r\nhalf",
  );
  await server.prints(/read a chunk/);
  await uploader.hangUp();
  for (const path of ["proxy", "pipe", "events", "upload"]) {
    await server.prints(new RegExp(`ended /${path}, aborted`));
  }
  await server.terminate();
  await server.assertStopped();
});

test("ends its stop when a client hangs up on a large body", async () => {
  await using server = await startServer();
  const client = await server.open();
  client.socket.pause().write(get("/big"));
  await server.prints(/ended \/big/);
  await server.terminate();
  await client.hangUp();
  await server.assertStopped();
});

test("still reports a real error that follows a hang-up", async () => {
  await using server = await startServer();
  const client = await server.open(get("/bad-rollback"));
  await client.receives("begun");
  await client.hangUp();
  await server.terminate();
  await server.assertStopped("error handler: Error: cannot roll back");
});

test("is not held up by kept-alive connections that stay busy", async () => {
  await using server = await startServer();
  const count = (client: Client) => client.text.split("row\n").length - 1;
  const clients = await Promise.all(Array.from({ length: 20 }, async () => {
    const client = await server.open(get("/work"));
    // It asks again after each response, even one that says `connection: close`.
    client.socket.on("data", () => {
      if (client.text.endsWith("row\n")) client.socket.write(get("/work"));
    });
    return client;
  }));
  await until(() => clients.every((client) => count(client) >= 3));
  await server.terminate();
  for (const client of clients) assert((await client.rest()).endsWith("row\n"));
  assertEquals(
    (await server.assertStopped()).match(/^began/gm)!.length,
    clients.reduce((sum, client) => sum + count(client), 0),
  );
});

test("serves pipelined requests, and does not wait for those of a client that left", async () => {
  await using server = await startServer();
  const staying = await server.open(get("/until-stop") + get("/work"));
  await server.prints(/began \/until-stop/);
  const leaving = await server.open(get("/events") + get("/work"));
  await leaving.receives("hello");
  await leaving.hangUp();
  await server.terminate();
  assertEquals((await staying.rest()).match(/row\n/g)!.length, 2);
  await server.assertStopped();
});

test("waits for a response that outlives its handler, and says that it closes", async () => {
  await using server = await startServer();
  const client = await server.open(get("/callback"));
  await server.prints(/ended \/callback/);
  await server.terminate();
  assertMatch(await client.rest(), /connection: close\r\n[^]*row\n$/i);
  await server.assertStopped();
});

test("sends 500 for a handler that throws, or closes the connection if the body has begun", async () => {
  await using server = await startServer();
  const early = await server.open(get("/throw"));
  await early.receives("\r\n\r\n");
  assertMatch(early.text, /^HTTP\/1.1 500[^]*content-length: 0\r\n/i);
  const late = await server.open(get("/throw-later"));
  assert((await late.rest()).endsWith("row\n\r\n"));
  await server.terminate();
  await server.assertStopped(
    "onError: Error: before the head",
    "onError: Error: after the head",
  );
});

test("names and aborts a handler that outlasts stopTimeout", async () => {
  await using server = await startServer(100);
  const client = await server.open(get("/never?token=secret"));
  await server.prints(/began \/never/);
  await server.terminate();
  assertEquals(await client.rest(), "");
  const { code, stdout, stderr } = await server.ended;
  assertEquals([code, stderr], [1, "TimeoutError: Cannot finish GET /never\n"]);
  assertMatch(stdout, /told \/never to end\n[^]*database closed/);
});
