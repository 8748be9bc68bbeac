// Query builders and pools on a real PostgreSQL.

import assert from "node:assert/strict";
import { once } from "node:events";
import { inspect } from "node:util";
import { SettableFuture } from "@belay/concurrent";
import { asc, eq, gt, inArray, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { integer, pgTable, text } from "drizzle-orm/pg-core";
import knex from "knex";
import { Kysely, PostgresDialect, sql as kyselySql } from "kysely";
import pg from "pg";
import { assertTimesOut, compare, limit, SHORT } from "./_compare.js";
import url from "./url.js";

const users = pgTable("users", { id: integer().primaryKey(), name: text() });
const newPool = (max) => new pg.Pool({ connectionString: url, max });
const rollBack = new Error("Roll back");
const messageOf = (error) => error.message;

/** Each opens a client, and gives it with the function that closes it. */
const OPEN = {
  drizzle() {
    const pool = newPool();
    return [drizzle(pool, { schema: { users } }), () => pool.end()];
  },
  knex() {
    const db = knex({ client: "pg", connection: url });
    return [db, () => db.destroy()];
  },
  kysely() {
    const dialect = new PostgresDialect({ pool: newPool() });
    const db = new Kysely({ dialect });
    return [db, () => db.destroy()];
  },
  pg() {
    const pool = newPool(2);
    return [pool, () => pool.end()];
  },
};

/** Calls `body(client, admin)` with a fresh table of 100 users. */
async function withUsers(name, body) {
  const admin = new pg.Client(url);
  await admin.connect();
  await admin.query(`
    drop table if exists users;
    create table users (id int primary key, name text);
    insert into users select id, 'user ' || id from generate_series(1, 100) id
  `);
  const [client, close] = OPEN[name]();
  try {
    return await body(client, admin);
  } finally {
    await admin.end();
    await close();
  }
}

/** Compares what `script` returns, the statements that it sends, and the rows left. */
function compareScript(name, script) {
  return compare((wrap) =>
    withUsers(name, async (client, admin) => {
      const sent = [];
      const { query } = pg.Client.prototype;
      pg.Client.prototype.query = function (config, values, ...rest) {
        // Knex numbers its savepoints throughout the process.
        const text = (config.text ?? config).replace(/trx\d+/, "trx");
        sent.push([text, Array.isArray(values) ? values : config.values]);
        return query.call(this, config, values, ...rest);
      };
      let results;
      try {
        results = await script(wrap(client));
      } finally {
        pg.Client.prototype.query = query;
      }
      const { rows } = await admin.query("select * from users order by id");
      assert.ok(sent.length > 5);
      return { results, sent, rows };
    })
  );
}

Deno.test("newProxy() changes nothing that drizzle-orm does", async () => {
  const { results, rows } = await compareScript("drizzle", async (db) => {
    db.delete(users); // Nobody awaits it, so it must not run.
    const few = () =>
      db.select({ id: users.id }).from(users).where(gt(users.id, 97));
    const sub = few().as("sub");
    const cte = db.$with("cte").as(few());
    const page = db.select().from(users).orderBy(asc(users.id)).limit(2)
      .offset(sql.placeholder("skip")).prepare("page");
    return [
      await db.delete(users).where(eq(users.id, 1)).returning(),
      await db.select().from(users).where(inArray(users.id, few())),
      await db.select({ id: sub.id }).from(sub).where(gt(sub.id, 98)),
      await db.select().from(users).innerJoin(sub, eq(sub.id, users.id)),
      await db.with(cte).select().from(cte),
      await few().unionAll(few()),
      await db.select({ all: db.$count(users) }).from(users).limit(1),
      await page.execute({ skip: 0 }),
      await page.execute({ skip: 2 }),
      await db.query.users.findFirst({ where: eq(users.id, 5) }),
      few().toSQL(),
      await db.transaction((tx) =>
        tx.update(users).set({ name: "new" }).where(eq(users.id, 2)).returning()
      ),
      await db.transaction(async (tx) => {
        await tx.delete(users).where(inArray(users.id, few()));
        throw rollBack;
      }).catch(messageOf),
      await db.insert(users).values({ id: 2 }).catch((e) => e.cause.code),
    ];
  });
  assert.deepEqual(results[0], [{ id: 1, name: "user 1" }]);
  assert.equal(rows.length, 99);
});

Deno.test("newProxy() changes nothing that knex does", async () => {
  const { results, sent, rows } = await compareScript("knex", async (db) => {
    db("users").del(); // Nobody awaits it, so it must not run.
    const few = () => db("users").select("id").where("id", ">", 97);
    const sorted = db("users").orderBy("id");
    sorted.limit(2);
    const manual = await db.transaction();
    await db("users").transacting(manual).insert({ id: 200 });
    await manual.rollback();
    return [
      await db("users").where("id", db.raw("1")).del(),
      await db("users").whereIn("id", few()),
      await db("users").where({ id: db.raw("?", [3]) }).first(),
      await db.select(["id", db.ref("name").as("n")]).from("users").limit(1),
      await db.from(few().as("sub")).count(),
      await db.with("cte", few()).from("cte").unionAll([few(), few()]),
      (await db.raw("select * from (?) sub", [few()])).rows,
      await db("users").where((q) => q.where("id", 2).orWhere("id", 3)),
      await sorted.clone().offset(2),
      await sorted,
      await db.schema.hasTable("users"),
      `${few()}`,
      few().toSQL().toNative(),
      await db.transaction(async (trx) => {
        await trx.transaction((inner) =>
          inner("users").where("id", 2).update({ name: "new" })
        );
        return await trx("users").whereIn("id", few());
      }),
      await db.transaction(async (trx) => {
        await db("users").del().transacting(trx);
        throw rollBack;
      }).catch(messageOf),
      await db("users").insert({ id: 2 }).catch((error) => error.code),
    ];
  });
  assert.deepEqual([results[0], rows.length], [1, 99]);
  assert.ok(!sent.some(([text]) => text === "1"));
});

Deno.test("newProxy() changes nothing that kysely does", async () => {
  const { rows } = await compareScript("kysely", async (db) => {
    const few = db.selectFrom("users").select("id").where("id", ">", 97);
    const all = db.selectFrom("users").selectAll().orderBy("id");
    const manual = await db.startTransaction().execute();
    await manual.deleteFrom("users").execute();
    await manual.rollback().execute();
    return [
      await db.deleteFrom("users").where("id", "=", 1).execute(),
      await all.where("id", "in", few).execute(),
      await db.selectFrom(few.as("sub")).selectAll().execute(),
      await db.with("cte", () => few).selectFrom("cte").selectAll().execute(),
      await db.selectFrom("users").select([db.fn.countAll().as("n")]).execute(),
      await all.limit(2).execute(),
      await all.limit(2).offset(2).execute(),
      (await db.executeQuery(few.compile())).rows,
      (await kyselySql`select * from ${few} sub`.execute(db)).rows,
      await db.transaction().execute((trx) =>
        trx.updateTable("users").set({ name: "new" }).where("id", "in", few)
          .execute()
      ),
      await db.transaction().execute(async (trx) => {
        await trx.deleteFrom("users").execute();
        throw rollBack;
      }).catch(messageOf),
      await all.where("id", "=", 1).executeTakeFirstOrThrow().catch(messageOf),
    ];
  });
  assert.equal(rows.length, 99);
});

Deno.test("newProxy() changes nothing that pg does", async () => {
  const { rows } = await compareScript("pg", async (pool) => {
    const acquired = once(pool, "acquire");
    const client = await pool.connect();
    await client.query("begin");
    await client.query("delete from users");
    await client.query("rollback");
    client.release();
    const page = "select * from users order by id limit 2 offset $1";
    return [
      client === (await acquired)[0],
      (await pool.query("delete from users where id = $1", [1])).rowCount,
      (await pool.query(page, [0])).rows,
      (await pool.query({ text: page, values: [2], rowMode: "array" })).rows,
      (await pool.query("select (select max(id) from users)")).rows,
      await new Promise((resolve) =>
        pool.query("select 1 one", (_, result) => resolve(result.rows))
      ),
      await pool.query("nonsense").catch((error) => error.code),
      [pool.totalCount, pool.ended, pool instanceof pg.Pool],
    ];
  });
  assert.equal(rows.length, 99);
});

Deno.test("newProxy() of the pg module gives its classes, and prints as its target", async () => {
  const limited = limit(pg, SHORT);
  const pool = new limited.Pool({ connectionString: url });
  const error = await pool.query("nonsense").catch((error) => error);
  await pool.end();
  assert.ok(error instanceof limited.DatabaseError);
  assert.equal(inspect(limit(pool, SHORT)), inspect(pool));
});

const BLOCKED = {
  drizzle: (db) => db.delete(users).where(eq(users.id, 1)),
  knex: (db) => db("users").where("id", 1).del(),
  kysely: (db) => db.deleteFrom("users").where("id", "=", 1).execute(),
  pg: (pool) => pool.query("delete from users where id = 1"),
};

for (const [name, query] of Object.entries(BLOCKED)) {
  Deno.test(`newProxy() times out a query of ${name} that waits for a lock`, () =>
    withUsers(name, async (client, admin) => {
      const late = new SettableFuture();
      await admin.query("begin; lock table users");
      await assertTimesOut(
        query(limit(client, SHORT, { onLateResult: () => late.set(true) })),
      );
      await admin.query("rollback");
      await late;
      assert.equal((await admin.query("select from users")).rowCount, 99);
    }));
}

Deno.test("newProxy() gives back the connections of a pool that came late", () =>
  withUsers("pg", async (pool) => {
    const takeBoth = () => Promise.all([pool.connect(), pool.connect()]);
    const held = await takeBoth();
    const limited = limit(pool, SHORT);
    await assertTimesOut(limited.connect());
    await assertTimesOut(limited.connect());
    for (const client of held) client.release();
    for (const client of await takeBoth()) client.release();
    assert.deepEqual([pool.idleCount, pool.waitingCount], [2, 0]);
  }));
