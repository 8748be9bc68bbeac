// `pg` takes no signal, so this file gives it one.

import { createService, type Service, timeLeft } from "@belay/concurrent";
import process from "node:process";
import pg from "pg";
import { log } from "./log.ts";

/** Runs one statement of a transaction, and gives its rows. */
export type Query = (text: string, values?: unknown[]) => Promise<unknown[]>;

const settings = {
  connectionString: process.env.DATABASE_URL,
  connectionTimeoutMillis: 2000,
};
const pool = new pg.Pool(settings);
pool.on("error", (error) => log(`an idle connection broke: ${error}`));

/** The pool's life. */
export const database: Service = createService({
  name: "database",
  stopTimeout: { seconds: 5 },
  async start({ defer }) {
    defer(() => pool.end().then(() => log("pool closed")));
    await pool.query("CREATE TABLE IF NOT EXISTS bookings (route text)");
  },
});

/** Stops a running statement. The pool may be full, so it opens a connection. */
async function cancelStatement(pid: number): Promise<void> {
  const client = new pg.Client(settings);
  await client.connect();
  await client.query("SELECT pg_cancel_backend($1)", [pid]).finally(() =>
    client.end()
  );
}

/** Runs `work` in a transaction that `signal` stops, on the server too. */
export async function transaction<T>(
  signal: AbortSignal,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  const client = await pool.connect();
  let isBroken = false;
  client.on("error", markBroken);
  function markBroken(): void {
    isBroken = true;
  }

  const query: Query = async (text, values) => {
    // The server then keeps the limit by itself, even if this process dies.
    const limit = Math.min(Math.ceil(timeLeft(signal)), 2 ** 31 - 1);
    const { rows: [{ pid }] } = await client.query(
      "SELECT pg_backend_pid() AS pid, set_config('statement_timeout', $1, true)",
      [limit],
    );
    signal.throwIfAborted();
    let cancelling: Promise<void> | undefined;
    const cancel = () =>
      cancelling = cancelStatement(pid).catch((error) =>
        log(`cannot cancel: ${error}`)
      );
    signal.addEventListener("abort", cancel);
    try {
      return (await client.query(text, values)).rows;
    } finally {
      signal.removeEventListener("abort", cancel);
      await cancelling; // Otherwise it could hit the next statement.
    }
  };

  try {
    await client.query("BEGIN");
    const result = await work(query);
    signal.throwIfAborted();
    await client.query("COMMIT");
    log("committed");
    return result;
  } catch (error) {
    await client.query("ROLLBACK").catch(markBroken);
    log("rolled back");
    // This is how PostgreSQL says "cancelled", which Belay cannot know. The check comes
    // last, since the server's limit can pass first and ours during the rollback.
    if ((error as pg.DatabaseError).code === "57014") signal.throwIfAborted();
    throw error;
  } finally {
    client.off("error", markBroken).release(isBroken);
  }
}
