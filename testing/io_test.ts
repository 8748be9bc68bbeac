// Real I/O takes no virtual time. These tests fail if a runtime changes one of the
// private means by which its I/O is seen.

import childProcess from "node:child_process";
import nodeCrypto from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import fsPromises, { readFile } from "node:fs/promises";
import http from "node:http";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import timers, { setImmediate } from "node:timers";
import { setTimeout as namedWait } from "node:timers/promises";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import zlib from "node:zlib";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import {
  IllegalStateError,
  scheduleAtFixedRate,
  SettableFuture,
  SimpleTimeLimiter,
  sleep,
  TimeoutError,
} from "../mod.ts";
import { never } from "../tests/_support.ts";
import { withVirtualTime } from "./mod.ts";

const RUNS = 30;
const LIMIT = 30_000;
/** No machine is so busy that its I/O is silent for this long. */
const PATIENT = { ioTimeout: 20_000, stallTimeout: 20_000 };
const IS_BUN = !!process.versions.bun;

// deno-lint-ignore no-explicit-any
const host = globalThis as any;
const limiter = new SimpleTimeLimiter();
const limited = (work: () => unknown) => limiter.callWithTimeout(work, LIMIT);
const wait = (ms: number) => new Promise((wake) => setTimeout(wake, ms));

/** Checks that `work` takes no virtual time, and leaves nothing that holds the clock. */
async function assertTakesNoTime(work: () => unknown, runs = RUNS) {
  for (let run = 0; run < runs; run++) {
    const start = Date.now();
    await withVirtualTime(async (clock) => {
      await sleep(1);
      await limited(work);
      await sleep(1);
      assertEquals(clock.now(), 2);
    }, PATIENT);
    assert(
      Date.now() - start < PATIENT.ioTimeout,
      `It held the clock: ${work}`,
    );
  }
}

async function listen(server: net.Server) {
  const sockets = new Set<net.Socket>();
  server.on(
    "connection",
    (socket) => sockets.add(socket.on("error", () => {})),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as net.AddressInfo;
  async function close() {
    for (const socket of sockets) socket.destroy();
    // On Deno 2.2, a server that has had a connection may never call back.
    server.close();
    await wait(20);
  }
  return {
    port,
    url: `http://127.0.0.1:${port}/`,
    [Symbol.asyncDispose]: close,
  };
}

const serve = (listener: http.RequestListener) =>
  listen(http.createServer(listener));

/** Starts the runtime's own server, on Deno or Bun. */
function serveNatively(handler: () => Promise<Response>) {
  const address = { hostname: "127.0.0.1", port: 0 };
  const server = IS_BUN
    ? host.Bun.serve({ ...address, fetch: handler })
    : host.Deno.serve({ ...address, onListen() {} }, handler);
  return Promise.resolve({
    url: `http://127.0.0.1:${(server.addr ?? server).port}/`,
    [Symbol.asyncDispose]: () => IS_BUN ? server.stop(true) : server.shutdown(),
  });
}

const fetchText = async (url: string, init?: RequestInit) =>
  (await fetch(url, init)).text();

/** Collects what `console.warn` prints, until disposed of. */
function captureWarnings() {
  const { warn } = console;
  const list: string[] = [];
  console.warn = (...parts) => list.push(parts.join(" "));
  return { list, [Symbol.dispose]: () => void (console.warn = warn) };
}

Deno.test("a digest, a key derivation and compression take no virtual time", async () => {
  const data = new Uint8Array(200_000);
  await assertTakesNoTime(() =>
    nodeCrypto.webcrypto.subtle.digest("SHA-256", data)
  );
  await assertTakesNoTime(() =>
    promisify(nodeCrypto.pbkdf2)("a", "b", 500, 8, "sha1")
  );
  await assertTakesNoTime(() => promisify(zlib.gzip)(data));
  await assertTakesNoTime(() => nodeCrypto.randomBytes(8), 1);
});

Deno.test("reading and writing files takes no virtual time", async () => {
  const folder = fs.mkdtempSync(join(tmpdir(), "belay-"));
  const path = join(folder, "file");
  const ways = [
    () => fsPromises.writeFile(path, "x".repeat(200_000)),
    () => fsPromises.readFile(path),
    () => fsPromises.readFile(`${path}-missing`).catch(() => {}),
    () => promisify(fs.readFile)(path),
    () => once(fs.createReadStream(path).resume(), "close"),
    () => readFile(path),
    async () => (await fsPromises.open(path)).close(),
    ...IS_BUN ? [() => host.Bun.file(path).text()] : [],
    ...process.versions.deno ? [() => host.Deno.readTextFile(path)] : [],
  ];
  try {
    for (const way of ways) await assertTakesNoTime(way);
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
});

Deno.test("a request by fetch or node:http takes no virtual time", async () => {
  const body = zlib.gzipSync("x".repeat(200_000));
  await using server = await serve((_, response) =>
    response.writeHead(200, { "content-encoding": "gzip" }).end(body)
  );
  await assertTakesNoTime(() => fetchText(server.url));
  await assertTakesNoTime(() =>
    new Promise((done) =>
      http.get(server.url, (reply) => reply.resume().on("end", done))
    )
  );
});

Deno.test("a request on a TCP socket takes no virtual time, and an idle socket holds nothing", async () => {
  await using server = await listen(
    net.createServer((socket) => socket.pipe(socket)),
  );
  await assertTakesNoTime(async () => {
    const socket = net.connect(server.port, "127.0.0.1");
    await once(socket, "connect");
    for (let i = 0; i < 2; i++) {
      socket.write("ping");
      await once(socket, "data");
    }
    sleep(1).then(() => socket.destroy());
  });
});

Deno.test("a server that the test starts holds nothing while it listens", () =>
  assertTakesNoTime(async () => {
    const server = http.createServer((_, response) => response.end());
    await once(server.listen(0, "127.0.0.1"), "listening");
    sleep(1).then(() => server.close());
  }, 3));

Deno.test("a child process and a worker's reply take no virtual time", async () => {
  await assertTakesNoTime(
    () =>
      new Promise((done) =>
        childProcess.execFile(process.execPath, ["--version"], done)
      ),
    2,
  );
  const worker = new Worker(
    `const { parentPort } = process.getBuiltinModule("node:worker_threads");
    parentPort.on("message", (value) => parentPort.postMessage(value));`,
    { eval: true },
  );
  try {
    await assertTakesNoTime(
      () => (worker.postMessage(1), once(worker, "message")),
    );
  } finally {
    await worker.terminate();
  }
});

Deno.test("a chain of immediates takes no virtual time, and nor does a real timer", async () => {
  await assertTakesNoTime(async () => {
    for (let i = 0; i < 5; i++) {
      await new Promise((wake) => timers.setImmediate(wake));
    }
  });
  // Bun has no way to see a timer that was not replaced, and on Node this one is.
  if (process.versions.deno) await assertTakesNoTime(() => namedWait(20), 2);
});

Deno.test("an immediate has run once a tick is over", () =>
  withVirtualTime(async (clock) => {
    for (let i = 0; i < 100; i++) {
      let hasRun = false;
      setImmediate(() => hasRun = true);
      await clock.tickAsync(1000);
      assert(hasRun, `Not at tick ${i}`);
    }
  }));

Deno.test("a loop of immediates that only a timer can end costs ioTimeout once", () =>
  withVirtualTime(async () => {
    const naps = (async () => {
      for (let i = 0; i < 500; i++) await sleep(1);
    })();
    let isDone = false;
    naps.then(() => isDone = true);
    while (!isDone) await new Promise((wake) => timers.setImmediate(wake));
  }, { ioTimeout: 200, stallTimeout: 20_000 }));

Deno.test("a periodic job does not run while the test waits for a slow request, and a tick waits too", async () => {
  await using server = await serve((_, response) =>
    void wait(80).then(() => response.end("late"))
  );
  await withVirtualTime(async (clock) => {
    let [runs, text] = [0, ""];
    using _ = scheduleAtFixedRate(() => runs++, { minutes: 5 });
    await fetchText(server.url);
    assertEquals(runs, 0);
    fetchText(server.url).then((value) => text = value);
    clock.tick(1);
    assertEquals(text, "");
    await clock.tickAsync(1);
    assertEquals([text, clock.now()], ["late", 2]);
  }, PATIENT);
});

Deno.test("one test's I/O does not hold another's clock, and a fake that hangs holds none", async () => {
  const arrival = new SettableFuture<http.ServerResponse>();
  await using server = await serve((_, response) => void arrival.set(response));
  const waiting = withVirtualTime(
    () => limited(() => fetchText(server.url)),
    PATIENT,
  );
  const response = await arrival;
  await withVirtualTime(
    () => assertRejects(() => limited(never), TimeoutError),
    {
      ioTimeout: Infinity,
    },
  );
  response.end();
  await waiting;
});

Deno.test("a server that hangs costs ioTimeout, with a warning unless the test has set that", async () => {
  await using server = await listen(
    net.createServer((socket) => socket.resume()),
  );
  using warnings = captureWarnings();
  const timesOut = (options: object) =>
    withVirtualTime(async () => {
      const call = limiter.callWithTimeout(
        ({ signal }) => fetch(server.url, { signal }),
        LIMIT,
      );
      await assertRejects(() => call, TimeoutError);
    }, options);
  await timesOut({ ioTimeout: 20 });
  assertEquals(warnings.list, []);
  const start = Date.now();
  await timesOut({});
  assert(Date.now() - start >= 990);
  assertEquals(warnings.list.length, 1);
  for (const word of ["fetch", "ioTimeout", "clock.hold()"]) {
    assertStringIncludes(warnings.list[0]!, word);
  }
  const controller = new AbortController();
  const stuck = () =>
    withVirtualTime(() => fetch(server.url, controller), {
      ioTimeout: 5,
      stallTimeout: 5,
    });
  await assertRejects(stuck, IllegalStateError, "with real I/O pending");
  controller.abort();
});

Deno.test("a server of the test's may reply after a delay in virtual time", async () => {
  const late = () => sleep(5000).then(() => "late");
  const handler = async () => new Response(await late());
  const starts: (() => Promise<{ url: string } & AsyncDisposable>)[] = [
    () =>
      serve((_, response) => void late().then((text) => response.end(text))),
  ];
  if (process.versions.deno || IS_BUN) {
    starts.push(() => serveNatively(handler));
  }
  for (const start of starts) {
    await withVirtualTime(async (clock) => {
      const server = await start();
      try {
        await limited(() => fetchText(server.url));
        assertEquals(clock.now(), 5000);
      } finally {
        await clock.hold(() => server[Symbol.asyncDispose]());
      }
    }, { ioTimeout: 1000, stallTimeout: 20_000 });
  }
});

Deno.test("I/O that never pauses holds a jump only for so long", () =>
  withVirtualTime(async () => {
    const nap = sleep(40);
    while (!nap.isDone()) await fsPromises.stat(tmpdir());
  }, { ioTimeout: 20, stallTimeout: 20_000 }));
