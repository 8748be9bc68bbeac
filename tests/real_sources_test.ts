// The platform's own sources, on real files and sockets.

import { EventEmitter, on, once } from "node:events";
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import {
  createServer,
  get,
  type IncomingMessage,
  type RequestListener,
} from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { PassThrough, Readable } from "node:stream";
import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  forEachConcurrent,
  mapConcurrent,
  sleep,
  streamConcurrent,
} from "../mod.ts";
import { LACKS } from "./_lacks.ts";
import { boom, captureErrors, throwBoom, until } from "./_support.ts";
import { errorOf } from "./_tasks.ts";

const failSoon = () => sleep(5).then(throwBoom);

function fileOf(lines: number) {
  const folder = mkdtempSync(join(tmpdir(), "belay-"));
  const path = join(folder, "lines.txt");
  writeFileSync(
    path,
    Array.from({ length: lines }, (_, n) => `${n}\n`).join(""),
  );
  return { path, [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}

async function serve(listener: RequestListener) {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    async [Symbol.asyncDispose]() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}

Deno.test("a stream over readline gives every line, though its loop starts late", async () => {
  for (const lines of [3, 200_000]) {
    using file = fileOf(lines);
    const input = createReadStream(file.path);
    const numbers = streamConcurrent(createInterface({ input }), Number, {
      concurrency: 8,
    });
    await sleep(20);
    let count = 0;
    for await (const n of numbers) assert(n === count++);
    assertEquals(count, lines);
    await until(() => input.closed);
  }
});

Deno.test("a drain closes readline, and skips no line that it had given", async () => {
  using file = fileOf(50_000);
  const [input, shutdown] = [
    createReadStream(file.path),
    new AbortController(),
  ];
  const lines = createInterface({ input });
  const [closed, seen] = [once(lines, "close"), [] as number[]];
  await forEachConcurrent(
    lines,
    (line) => seen.push(Number(line)) > 99 && shutdown.abort(),
    {
      concurrency: 4,
      drain: shutdown.signal,
    },
  );
  await closed;
  assertEquals(seen, [...Array(100).keys()]);
  await once(input.destroy(), "close");
});

Deno.test("a file's stream is closed by the time that a call which never started rejects", async () => {
  using file = fileOf(9);
  const input = createReadStream(file.path);
  const call = mapConcurrent(input, throwBoom, {
    concurrency: 1,
    signal: AbortSignal.abort("stop"),
  });
  assertEquals([await errorOf(call), input.closed], ["stop", true]);
});

Deno.test("a Node stream's error is kept until it is read, or else reported", async () => {
  using reported = captureErrors();
  const [read, closed] = [1, 2].map(() =>
    streamConcurrent(new Readable({ read() {} }).destroy(boom), throwBoom, {
      concurrency: 1,
    })
  );
  await sleep(5);
  assertEquals([await errorOf(read!.next()), reported.list], [boom, []]);
  await closed!.return();
  assertEquals(reported.list, [boom]);
});

/** A server that sends one chunk of each response, and counts its open sockets. */
async function serveQuietly() {
  let open = 0;
  const server = await serve((request, response) => {
    open++;
    request.socket.on("close", () => open--);
    response.write("first, and then nothing");
  });
  return { ...server, allClosed: () => until(() => open === 0) };
}

Deno.test("a map that fails closes the socket of a quiet response", async () => {
  using reported = captureErrors();
  await using server = await serveQuietly();
  const { body } = await fetch(server.url);
  assertEquals(
    await errorOf(mapConcurrent(body!, failSoon, { concurrency: 2 })),
    boom,
  );
  assertEquals(body!.locked, false);
  await server.allClosed();
  assertEquals(reported.list, []);
});

Deno.test({
  name: "a map that fails closes the socket of a quiet node:http response",
  ignore: LACKS.httpResponseDestroy,
  async fn() {
    using reported = captureErrors();
    await using server = await serveQuietly();
    const [message] = await once(get(server.url), "response") as [
      IncomingMessage,
    ];
    assertEquals(
      await errorOf(mapConcurrent(message, failSoon, { concurrency: 2 })),
      boom,
    );
    assert(message.destroyed);
    await server.allClosed();
    assertEquals(reported.list, []);
  },
});

Deno.test("a body that is read to its end, or fails, is unlocked", async () => {
  const { body } = new Response("rope");
  const sizes = await mapConcurrent(body!, (chunk) => chunk.length, {
    concurrency: 1,
  });
  const broken = new ReadableStream({ pull: throwBoom });
  await assertRejects(
    () => mapConcurrent(broken, throwBoom, { concurrency: 1 }),
    Error,
    "boom",
  );
  assertEquals([sizes, body!.locked, broken.locked], [[4], false, false]);
});

Deno.test("a server can still respond to a request whose body a map has stopped reading", async () => {
  await using server = await serve(async (request, response) => {
    await errorOf(mapConcurrent(request, throwBoom, { concurrency: 1 }));
    response.writeHead(400).end("refused");
  });
  const response = await fetch(server.url, { method: "POST", body: "row" });
  assertEquals([response.status, await response.text()], [400, "refused"]);
});

Deno.test("a drain ends a quiet events.on, with or without its signal", async () => {
  for (const isFunction of [true, false]) {
    const [emitter, shutdown, seen] = [
      new EventEmitter(),
      new AbortController(),
      [] as unknown[],
    ];
    const call = forEachConcurrent(
      isFunction
        ? ({ signal }) => on(emitter, "order", { signal })
        : on(emitter, "order"),
      ([order]) => sleep(5).then(() => seen.push(order)),
      { concurrency: 4, drain: shutdown.signal },
    );
    emitter.emit("order", "rope");
    shutdown.abort();
    await call;
    assertEquals([seen, emitter.listenerCount("order")], [["rope"], 0]);
  }
});

Deno.test("readline over a missing file fails no more than its call, even once it is closed", async () => {
  using reported = captureErrors();
  using file = fileOf(0);
  const inputs = [1, 2].map((n) => createReadStream(`${file.path}.${n}`));
  const [first, second] = [undefined, AbortSignal.abort("stop")].map((
    signal,
    n,
  ) =>
    errorOf(
      mapConcurrent(createInterface({ input: inputs[n]! }), throwBoom, {
        concurrency: 1,
        signal,
      }),
    )
  );
  assertEquals([(await first).code, await second], ["ENOENT", "stop"]);
  await until(() => inputs.every((input) => input.closed));
  await sleep(5);
  assertEquals(reported.list, []);
});

Deno.test({
  name:
    "the file that an asynchronous function opened is closed by the time that the call ends",
  ignore: LACKS.readLines,
  async fn() {
    using file = fileOf(200_000);
    for (const ending of ["a failure", "a drain while it opens"]) {
      const shutdown = new AbortController();
      let handle: FileHandle | undefined;
      const call = forEachConcurrent(
        async () => {
          handle = await open(file.path);
          return handle.readLines();
        },
        throwBoom,
        { concurrency: 1, drain: shutdown.signal },
      );
      if (ending !== "a failure") shutdown.abort();
      assertEquals([await errorOf(call), handle!.fd], [
        ending === "a failure" ? boom : "no error",
        -1,
      ]);
    }
  },
});

Deno.test("any other input of readline stays open, and collects no listeners", async () => {
  const input = new PassThrough();
  const counts = new Set<number>();
  for (let i = 0; i < 3; i++) {
    const call = mapConcurrent(
      () => Promise.resolve(createInterface({ input })),
      throwBoom,
      { concurrency: 1 },
    );
    sleep(1).then(() => input.write("row\n"));
    assertEquals(await errorOf(call), boom);
    counts.add(input.listenerCount("error"));
  }
  assertEquals([input.destroyed, counts.size], [false, 1]);
});
