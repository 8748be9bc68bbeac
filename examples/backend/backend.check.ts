// npm test, in this folder. It runs the back end as a process, on a real PostgreSQL.

import { retry, taskScope, TimeoutError } from "@belay/concurrent";
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { type AddressInfo, connect } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { after, test, type TestContext } from "node:test";
import { fileURLToPath } from "node:url";
import { startPostgres } from "./postgres.ts";

const { url, admin, stop } = await startPostgres();
after(stop);

const eventually = <T>(check: () => T | Promise<T>) =>
  retry(check, { maxAttempts: 400, maxDelay: 25 });

async function assertSleeping(count: number) {
  const { rowCount } = await admin.query(
    "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
  );
  assert.equal(rowCount, count);
}

const isBooked = async (route: string) =>
  (await admin.query("SELECT 1 FROM bookings WHERE route = $1", [route]))
    .rowCount === 1;

async function startBackend(t: TestContext, limit: number, partner?: string) {
  const child = spawn(process.execPath, [
    fileURLToPath(new URL("./main.js", import.meta.url)),
  ], {
    env: {
      ...process.env,
      DATABASE_URL: url,
      PORT: "0",
      DEBUG_PORT: "0",
      PARTNER_URL: partner,
      REQUEST_LIMIT_MS: `${limit}`,
    },
  });
  t.after(() => child.kill("SIGKILL"));
  const lines: string[] = [];
  let stderr = "";
  child.stderr.on("data", (text) => stderr += text);
  createInterface(child.stdout).on("line", (line) => {
    const { requestId = "-", message } = JSON.parse(line);
    lines.push(`${requestId} ${message}`);
  });
  const closed = once(child, "close");
  const origin = await eventually(() =>
    /listening on (\S+)/.exec(lines.join("\n"))![1]
  );
  return {
    origin,
    debugOrigin: /debugging on (\S+)/.exec(lines.join("\n"))![1]!,
    book: (route: string, seconds: number, signal?: AbortSignal) =>
      fetch(`${origin}/bookings/${route}?seconds=${seconds}`, {
        method: "POST",
        headers: { "x-request-id": route },
        signal,
      }),
    /** Sends SIGTERM, and gives the lines about transactions and the pool. */
    async terminate() {
      child.kill("SIGTERM");
      assert.deepEqual([await closed, stderr], [[0, null], ""]);
      return lines.filter((line) =>
        /committed|rolled back|pool closed/.test(line)
      );
    },
  };
}

test("statement_timeout is the time that the request has left", async (t) => {
  const { book, origin, terminate } = await startBackend(t, 60_000);
  assert.equal((await fetch(`${origin}/readyz`)).status, 200);
  const [{ statement_timeout }] = await (await book("quick", 0.3)).json() as [
    { statement_timeout: string },
  ];
  const left = parseInt(statement_timeout) *
    (statement_timeout.endsWith("ms") ? 1 : 1000);
  assert.ok(left > 40_000 && left <= 59_700, statement_timeout);
  assert.deepEqual(await terminate(), ["quick committed", "- pool closed"]);
});

test("a slow query is stopped on the server at the request's limit", async (t) => {
  const { book, terminate } = await startBackend(t, 500);
  assert.equal((await book("slow", 600)).status, 504);
  await assertSleeping(0);
  assert.equal(await isBooked("slow"), false);
  assert.deepEqual(await terminate(), ["slow rolled back", "- pool closed"]);
});

test("a query that the server stops before our timer fires prints no error", async (t) => {
  process.env.DATABASE_URL = url;
  const { database, transaction } = await import("./database.ts");
  await database.startAsync().awaitRunning();
  t.after(() => database.stopAsync().awaitTerminated());
  const printed = t.mock.method(console, "error", () => {});
  const call = taskScope(
    ({ signal }) => transaction(signal, (query) => query("SELECT pg_sleep(9)")),
    { timeout: 1000 },
  );
  // After a timer that blocks past the limit, Node reads sockets before it runs more timers.
  const block = () =>
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 800);
  setTimeout(block, 500);
  await assert.rejects(
    call,
    (error) =>
      error instanceof TimeoutError ||
      (error as { code?: string }).code === "57014",
  );
  assert.deepEqual(printed.mock.calls.map((call) => call.arguments), []);
});

test("a client that disconnects stops its query, and no other", async (t) => {
  const { book, terminate } = await startBackend(t, 600_000);
  const first = new AbortController();
  const second = new AbortController();
  const calls = Promise.allSettled([
    book("first", 600, first.signal),
    book("second", 600, second.signal),
  ]);
  await eventually(() => assertSleeping(2));
  first.abort();
  await eventually(() => assertSleeping(1));
  // The server has no connection to wait for now, but it still has a request.
  second.abort();
  await calls;
  const lines = await terminate();
  assert.equal(lines.pop(), "- pool closed");
  assert.deepEqual(lines.sort(), ["first rolled back", "second rolled back"]);
  await assertSleeping(0);
});

test("on SIGTERM in mid-transaction, the transaction ends before the pool closes", async (t) => {
  const { book, terminate } = await startBackend(t, 60_000);
  const call = book("last", 1);
  await eventually(() => assertSleeping(1));
  assert.deepEqual(await terminate(), ["last committed", "- pool closed"]);
  assert.deepEqual([(await call).status, await isBooked("last")], [200, true]);
});

test("the debug route shows a request whose query is stuck, on loopback only", async (t) => {
  const { book, origin, debugOrigin, terminate } = await startBackend(
    t,
    600_000,
  );
  const client = new AbortController();
  const calls = Promise.allSettled(
    ["a", "b"].map((route) => book(route, 600, client.signal)),
  );
  await eventually(() => assertSleeping(2));
  assert.match(
    await (await fetch(`${debugOrigin}/tasks`)).text(),
    /^2 × POST request .*\n {2}2 × POST \/bookings\/:route {2}running, oldest .*, 9 min left$/m,
  );
  assert.equal(new URL(debugOrigin).hostname, "127.0.0.1");
  assert.equal((await fetch(`${origin}/tasks`)).status, 404);
  client.abort();
  await calls;
  await terminate();
});

/** The partner's servers. A path that is in `hanging` gets no response. */
async function startPartner(t: TestContext) {
  const state = {
    token: 0,
    refreshes: 0,
    forecasts: 0,
    hanging: new Set<string>(),
    /** Is added to the weather. */
    padding: "",
    /** The responses of advice that are open. A check writes to them itself. */
    advice: new Set<ServerResponse>(),
  };
  const server = createServer(({ url, headers }, response) => {
    const [, name] = url!.split("/");
    if (name === "weather") state.forecasts++;
    if (name === "token") {
      state.token = ++state.refreshes;
      setTimeout(() => response.end(`${state.token}`), 50);
    } else if (headers.authorization !== `Bearer ${state.token}`) {
      response.writeHead(401).end();
    } else if (url === "/advice/closed") response.writeHead(500).end();
    else if (name === "advice") {
      state.advice.add(
        response.on("close", () => state.advice.delete(response)),
      );
      response.write("Start ");
    } else if (!state.hanging.has(name!)) {
      response.end(`fine ${name}${name === "weather" ? state.padding : ""}`);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return {
    state,
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
  };
}

test("a refresh is shared, a photo is optional, and weather that hangs is refused", async (t) => {
  const { state, url } = await startPartner(t);
  const { origin, terminate } = await startBackend(t, 60_000, url);
  const visit = async (count: number) => [
    ...new Set(
      await Promise.all(Array.from({ length: count }, async () => {
        const response = await fetch(`${origin}/routes/eiger`);
        return `${response.status} ${await response.text()}`;
      })),
    ),
  ];
  const page = (photo: string) =>
    `200 ${JSON.stringify({ forecast: "fine weather", photo })}`;

  await visit(10);
  assert.deepEqual([await visit(1), state.refreshes], [
    [page("fine photos")],
    1,
  ]);
  state.token = -1; // It has expired.
  state.hanging.add("photos");
  assert.deepEqual([await visit(2), state.refreshes], [[page("no photo")], 2]);

  state.hanging.add("weather");
  assert.deepEqual(await visit(5), ["504 "]);
  const asked = state.forecasts;
  assert.deepEqual([await visit(10), state.forecasts], [["503 "], asked]);
  await terminate();
});

test("on SIGTERM, a slow client gets its whole body, and a silent one is closed", async (t) => {
  const { state, url } = await startPartner(t);
  const { origin, terminate } = await startBackend(t, 60_000, url);
  state.padding = "x".repeat(20e6);
  const silent = connect(Number(new URL(origin).port), "127.0.0.1").resume();
  await once(silent, "connect");
  const response = await fetch(`${origin}/routes/eiger`);
  const terminated = terminate();
  await once(silent, "close");
  const { forecast } = await response.json() as { forecast: string };
  assert.equal(forecast.length, "fine weather".length + 20e6);
  await terminated;
});

test("a token that expires under load fails no request", async (t) => {
  const { state, url } = await startPartner(t);
  const { origin, terminate } = await startBackend(t, 60_000, url);
  const statuses: number[] = [];
  await Promise.all(Array.from({ length: 20 }, async () => {
    while (statuses.length < 600) {
      const response = await fetch(`${origin}/routes/eiger`);
      await response.text();
      if (statuses.push(response.status) % 200 === 100) state.token = -1;
    }
  }));
  assert.deepEqual([new Set(statuses), state.refreshes], [new Set([200]), 4]);
  await terminate();
});

test("advice is passed on as it comes, and its connection is closed if either side stalls or leaves", async (t) => {
  const { state, url } = await startPartner(t);
  const { origin, terminate } = await startBackend(t, 60_000, url);
  async function open(signal?: AbortSignal) {
    const { body } = await fetch(`${origin}/advice/eiger`, { signal });
    const reader = body!.pipeThrough(new TextDecoderStream()).getReader();
    assert.equal((await reader.read()).value, "Start ");
    return { reader, partner: [...state.advice][0]! };
  }
  const assertClosed = () =>
    eventually(() => assert.equal(state.advice.size, 0));

  const whole = await open();
  whole.partner.end("early.");
  assert.equal((await whole.reader.read()).value, "early.");
  assert.equal((await whole.reader.read()).done, true);
  await assertClosed();

  assert.equal((await fetch(`${origin}/advice/closed`)).status, 503);

  const stalled = await open();
  await assert.rejects(stalled.reader.read(), /terminated/);
  await assertClosed();

  // The partner keeps writing, so only the client's leaving can close its socket.
  const client = new AbortController();
  const { partner } = await open(client.signal);
  const writer = setInterval(() => partner.write("."), 50);
  t.after(() => clearInterval(writer));
  client.abort();
  await assertClosed();
  await terminate();
});
