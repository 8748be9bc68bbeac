// These tests run the server in this process. `sigterm_test.ts` runs it in another.

import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertMatch,
  assertRejects,
  assertThrows,
} from "@std/assert";
import {
  IllegalStateError,
  SettableFuture,
  sleep,
  taskScope,
  TimeoutError,
  watchTasks,
} from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { Client, get } from "../../tests/_http_client.ts";
import { LACKS } from "../../tests/_lacks.ts";
import {
  bad,
  block,
  boom,
  captureErrors,
  throwBoom,
  until,
} from "../../tests/_support.ts";
import { httpService, type HttpServiceOptions, requestContext } from "./mod.ts";

type Listener = Parameters<typeof httpService>[0];

/** A test that must take out all that it expects the error handler to get. */
function test(name: string, body: (reported: unknown[]) => Promise<void>) {
  Deno.test({
    name,
    ignore: LACKS.httpSockets,
    async fn() {
      using errors = captureErrors();
      await body(errors.list);
      assertEquals(errors.list, []);
    },
  });
}

/** Starts a server. By default its listener returns at once, as Express's does. */
async function serve(
  listener: Listener = () => {},
  options: Partial<HttpServiceOptions> = {},
) {
  let port = 0;
  const calls: [IncomingMessage, ServerResponse][] = [];
  const clients: Client[] = [];
  const service = httpService((...args) => {
    calls.push(args);
    return listener(...args);
  }, { port, onListening: (address) => port = address.port, ...options });
  await service.start();
  return {
    service,
    port,
    calls,
    /** Sends a request on a new connection, and waits until the listener has it. */
    async ask(path = "/") {
      const index = calls.length;
      const client = new Client(port);
      clients.push(client);
      client.socket.write(get(path));
      await until(() => calls[index]);
      const [request, response] = calls[index]!;
      const context = requestContext(request);
      async function hangUp() {
        await client.hangUp();
        await until(() => context.signal.aborted);
      }
      return { client, request, response, hangUp, ...context };
    },
    /** Begins a stop, and checks that something holds it up. */
    async assertStopWaits() {
      service.stopAsync();
      await sleep(50);
      assertEquals(service.state(), "STOPPING");
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(clients.map((client) => client.hangUp()));
      await service[Symbol.asyncDispose]();
    },
  };
}

test("httpService() gives its listener two arguments, and listens on loopback", async () => {
  await using server = await serve();
  const { request, response, signal, stopping } = await server.ask();
  assertEquals(server.calls[0]!.length, 2);
  assertEquals([request.socket.localAddress, server.service.name], [
    "127.0.0.1",
    "http",
  ]);
  assert(requestContext(request).signal === signal);
  assert(requestContext(request).stopping === stopping);
  response.end();
});

for (
  const [how, finish] of Object.entries<(response: ServerResponse) => void>({
    "ends": (response) => response.end("late"),
    "destroys": (response) => response.destroy(),
    "pipes into": (response) => Readable.from(["late"]).pipe(response),
  })
) {
  test(`httpService() aborts a route whose client left, and waits until it ${how} its response`, async () => {
    await using server = await serve();
    const { response, hangUp } = await server.ask();
    await hangUp();
    await server.assertStopWaits();
    finish(response);
    await server.service.stop();
  });
}

test("httpService() does not wait for a route that was piping into its response when the client left", async () => {
  await using server = await serve(
    (_, response) => void new Readable({ read() {} }).pipe(response),
    { stopTimeout: Infinity },
  );
  await (await server.ask()).hangUp();
  await server.service.stop().get({ timeout: { seconds: 20 } });
});

test("httpService() keeps nothing of an event stream whose client left", async () => {
  await using server = await serve((_, response) => response.write("tick"), {
    stopTimeout: Infinity,
  });
  const { client, hangUp } = await server.ask();
  await client.receives("tick");
  await hangUp();
  await server.service.stop().get({ timeout: { seconds: 20 } });
});

test("httpService() does not wait for a response that a route destroyed, or that an async listener left", async () => {
  await using server = await serve(
    ({ url }, response) =>
      url === "/async" ? Promise.resolve() : void response.destroy(),
    { stopTimeout: Infinity },
  );
  await (await server.ask()).client.rest();
  await (await server.ask("/async")).hangUp();
  await server.service.stop().get({ timeout: { seconds: 20 } });
});

test("httpService() forgets a route that never responds to a client that left, after stopTimeout", async () => {
  await using server = await serve(undefined, { stopTimeout: 20 });
  await (await server.ask()).hangUp();
  await sleep(100);
  await server.service.stop();
});

test("httpService() reports such a route if a stop was waiting for it", async (reported) => {
  await using server = await serve(undefined, { stopTimeout: 2000 });
  await (await server.ask("/poll?token=secret")).hangUp();
  await sleep(100);
  await server.service.stop();
  assertEquals(reported.splice(0).map(String), [
    "TimeoutError: Timed out after 2000 ms: waiting for GET /poll to end its response; left behind",
  ]);
});

test("httpService() waits for a call that was given the request's signal, after the response", async () => {
  await using server = await serve();
  const { client, response, signal } = await server.ask();
  const saved = new SettableFuture<void>();
  const saving = taskScope(() => saved, { signal });
  response.end("sent");
  await client.receives("sent");
  await client.hangUp();
  await server.assertStopWaits();
  saved.set();
  await Promise.all([saving, server.service.stop()]);
  assertEquals(signal.aborted, false);
});

test("httpService() shows a request to a watch once, without its URL", async () => {
  const labels: string[] = [];
  const watch = watchTasks(({ kind, label }) => {
    if (kind === "scope" || kind === "fork") labels.push(label);
  });
  try {
    await using server = await serve((_, response) => response.end());
    await server.ask("/users/1");
    await until(() => labels.length > 0);
    assertEquals(labels, ["GET request"]);
  } finally {
    watch.stop();
  }
});

test("httpService() cancels a future that its listener returns, at a hang-up", async () => {
  const result = new SettableFuture<void>();
  await using server = await serve(() => result);
  await (await server.ask()).hangUp();
  assert(result.isCancelled());
});

test("httpService() calls an `end` that a framework puts on the response's prototype", async () => {
  await using server = await serve((_, response) => {
    const base = Object.getPrototypeOf(response);
    Object.setPrototypeOf(response, {
      __proto__: base,
      end(body: string) {
        return base.end.call(this, body.toUpperCase());
      },
    });
    assert(response.end("quiet") === response);
  });
  await (await server.ask()).client.receives("QUIET");
});

test("httpService() sends a 500 with none of the listener's headers, and tells the error handler", async (reported) => {
  await using server = await serve((_, response) => {
    response.statusMessage = "All is well";
    response.setHeader("cache-control", "max-age=31536000");
    response.setHeader("set-cookie", ["a=1", "b=2"]);
    response.setHeader("content-encoding", "gzip");
    response.setHeader("transfer-encoding", "chunked");
    throw boom;
  });
  const { client, signal } = await server.ask();
  await client.receives("\r\n\r\n");
  const lines = client.text.trim().toLowerCase().split("\r\n");
  assertEquals(
    lines.filter((line) => !/^(date|connection|keep-alive):/.test(line)),
    ["http/1.1 500 internal server error", "content-length: 0"],
  );
  assertEquals([reported.splice(0), signal.aborted], [[boom], true]);
});

test("httpService() reports nothing for a listener that `stopping` ends, and its 500 closes the connection", async () => {
  await using server = await serve((request) =>
    sleep(Infinity, { signal: requestContext(request).stopping })
  );
  const { client } = await server.ask();
  await server.service.stop();
  assertMatch(await client.rest(), /^HTTP\/1.1 500[^]*connection: close\r\n/i);
});

test("httpService() keeps a whole response whose listener then throws, and survives an onError that throws", async (reported) => {
  const told: unknown[] = [];
  await using server = await serve((_, response) => {
    response.end("whole");
    throw "late";
  }, { onError: (error) => (told.push(error), throwBoom()) });
  await (await server.ask()).client.receives("whole");
  await until(() => reported.length > 0);
  assertEquals([told, reported.splice(0)], [["late"], [boom]]);
});

test("httpService() closes the connection if even its 500 cannot be sent", async (reported) => {
  await using server = await serve((_, response) => {
    response.writeHead = throwBoom;
    throw "first";
  });
  assertEquals(await (await server.ask()).client.rest(), "");
  assertEquals(reported.splice(0), [boom, "first"]);
});

test("httpService() serves a request that crosses the stop on an idle connection, even while busy", async () => {
  await using server = await serve(({ url }, response) => response.end(url));
  const { client } = await server.ask("/first");
  await client.receives("/first");
  server.service.stopAsync();
  await sleep(1);
  client.socket.write(get("/second") + get("/third"));
  block(400);
  await server.service.stop();
  assertMatch(await client.rest(), /connection: close\r\n[^]*\/second$/i);
  assertEquals(server.calls.length, 2);
  assert(requestContext(server.calls[1]![0]).stopping.aborted);
});

test("httpService() serves one more request after a response that began before the stop", async () => {
  await using server = await serve(({ url }, response) =>
    url === "/stream" ? response.write("begun") : response.end(url)
  );
  const { client, response } = await server.ask("/stream");
  await server.assertStopWaits();
  response.end(() => client.socket.write(get("/next")));
  await server.service.stop();
  assertMatch(await client.rest(), /connection: close\r\n[^]*\/next$/i);
});

test("httpService() does not fail for an idle connection, however short its stopTimeout", async () => {
  await using server = await serve((_, response) => response.end("done"), {
    stopTimeout: 0,
  });
  const { client } = await server.ask();
  await client.receives("done");
  await server.service.stop();
  await client.rest();
});

test("httpService() aborts every request at stopTimeout, even one whose response has been sent", async () => {
  await using server = await serve((request, response) => {
    if (request.url === "/answered") response.end();
    return once(requestContext(request).signal, "abort");
  }, { stopTimeout: 50 });
  const asked = [await server.ask("/answered")];
  await asked[0]!.client.receives("200 OK");
  for (let i = 0; i < 11; i++) asked.push(await server.ask(`/${i}`));
  const error = await assertRejects(() => server.service.stop(), TimeoutError);
  assertMatch(
    error.message,
    /^Cannot finish GET \/answered, GET \/0, .*GET \/8 and 2 more$/,
  );
  for (const { client, signal } of asked) {
    await client.rest();
    assert(signal.reason === error);
  }
});

test("httpService() measures its default stopTimeout on a test's clock, and leaves no timer", () =>
  withVirtualTime(async (clock) => {
    const asked = new SettableFuture<void>();
    await using server = await serve(() => void asked.set());
    const client = new Client(server.port);
    client.socket.write(get("/stuck"));
    await asked;
    const began = clock.now();
    await assertRejects(() => server.service.stop(), TimeoutError, "/stuck");
    assertEquals(clock.now() - began, 20_000);
    await client.closed;
  }, { ioTimeout: 200, stallTimeout: 20_000 }));

test("httpService() fails to start on a port that is in use", async () => {
  await using first = await serve();
  const error = await assertRejects(() =>
    httpService(() => {}, { port: first.port }).start()
  );
  assertEquals((error as { code?: string }).code, "EADDRINUSE");
});

test("httpService() frees its port if onListening throws", async () => {
  let port = 0;
  const service = httpService(() => {}, {
    port,
    onListening: (address) => (port = address.port, throwBoom()),
  });
  assertEquals(await assertRejects(() => service.start()), boom);
  await using _again = await serve(undefined, { port });
});

Deno.test({
  name: "httpService() refuses to start where node:http has no real sockets",
  ignore: !LACKS.httpSockets,
  async fn() {
    const error = await assertRejects(() =>
      httpService(() => {}, { port: 0 }).start()
    );
    assertInstanceOf(error, IllegalStateError);
    assertMatch(error.message, /upgrade Deno or use Deno\.serve/);
  },
});

Deno.test("httpService() and requestContext() check their arguments at the call", () => {
  assertThrows(() => httpService(bad({}), { port: 0 }), TypeError, "listener");
  assertThrows(() => httpService(() => {}, bad(80)), TypeError, "options");
  for (
    const [name, value, type] of [
      ["port", undefined, TypeError],
      ["port", "80", TypeError],
      ["port", NaN, RangeError],
      ["port", -1, RangeError],
      ["port", 65536, RangeError],
      ["host", "", TypeError],
      ["host", null, TypeError],
      ["name", 1, TypeError],
      ["stopTimeout", -1, RangeError],
      ["onListening", 1, TypeError],
      ["onError", 1, TypeError],
    ] as const
  ) {
    const options = bad({ port: 0, [name]: value });
    assertThrows(() => httpService(() => {}, options), type, name);
  }
  for (const request of [{}, undefined]) {
    assertThrows(() => requestContext(bad(request)), TypeError, "httpService");
  }
});
