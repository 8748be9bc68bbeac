// A PostgreSQL cursor as the source of a map, on a real server.

import {
  forEachConcurrent,
  sleep,
  taskScope,
  TimeoutError,
} from "@belay/concurrent";
import assert from "node:assert/strict";
import { after, test } from "node:test";
import pg from "pg";
import QueryStream from "pg-query-stream";
import { startPostgres } from "./postgres.ts";

const { url, stop } = await startPostgres();
after(stop);

const NUMBERS = "SELECT generate_series(1, 100000) AS n";

test("a drain closes a cursor's stream, so that its connection can go on", async (t) => {
  const client = new pg.Client(url);
  await client.connect();
  t.after(() => client.end());
  const shutdown = new AbortController();
  const seen: number[] = [];
  await forEachConcurrent(
    client.query(new QueryStream(NUMBERS)),
    async ({ n }) => {
      if (seen.push(n) === 250) shutdown.abort();
      await sleep(1);
    },
    { concurrency: 8, drain: shutdown.signal },
  );
  assert.deepEqual(seen, Array.from(seen, (_, i) => i + 1));
  // The rows that the stream had buffered, in batches of 100, are run too.
  assert.ok(seen.length <= 500, `${seen.length} rows`);
  assert.deepEqual((await client.query("SELECT 1 AS n")).rows, [{ n: 1 }]);
});

test("when a scope times out, its cursor closes before its connection", async () => {
  const client = new pg.Client(url);
  await client.connect();
  const log: string[] = [];
  async function* rows(): AsyncGenerator<{ n: number }> {
    await client.query(`DECLARE numbers CURSOR WITH HOLD FOR ${NUMBERS}`);
    try {
      while (true) yield* (await client.query("FETCH 10 FROM numbers")).rows;
    } finally {
      await client.query("CLOSE numbers");
      log.push("cursor");
    }
  }
  const job = taskScope(({ signal, defer }) => {
    defer(() => client.end().then(() => log.push("connection")));
    return forEachConcurrent(rows, (_, context) => sleep(5, context), {
      concurrency: 4,
      signal,
    });
  }, { timeout: 300 });
  await assert.rejects(job, TimeoutError);
  assert.deepEqual(log, ["cursor", "connection"]);
});
