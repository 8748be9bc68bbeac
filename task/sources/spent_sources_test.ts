// A source that one call has finished or closed cannot be given to another.

import { EventEmitter, on } from "node:events";
import { createInterface } from "node:readline";
import { PassThrough, Readable } from "node:stream";
import { assertEquals, assertRejects } from "@std/assert";
import { IllegalStateError, Upstream } from "../../mod.ts";
import { boom, throwBoom } from "../../tests/_support.ts";
import { errorOf } from "../../tests/_tasks.ts";
import {
  forEachConcurrent,
  mapConcurrent,
  retry,
  streamConcurrent,
} from "../mod.ts";

const ROWS = ["a", "b", "c"];
const options = { concurrency: 1 };
const same = <T>(item: T) => item;

function* rows() {
  yield* ROWS;
}

async function* cursor() {
  yield* ROWS;
}

const SOURCES: Record<
  string,
  () => Iterable<unknown> | AsyncIterable<unknown>
> = {
  "a generator": rows,
  "an async generator": cursor,
  "an array's iterator": () => ROWS.values(),
  "an iterable that has only one generator"() {
    const generator = cursor();
    return { [Symbol.asyncIterator]: () => generator };
  },
  "a web stream": () => new Response("row").body!,
  "a Node stream": () => Readable.from(ROWS),
  "a readline interface": () =>
    createInterface({ input: new PassThrough().end("a\nb\n") }),
  "events.on"() {
    const emitter = new EventEmitter();
    const events = on(emitter, "row");
    emitter.emit("row");
    events.return!();
    return events;
  },
  "a map's stream": () => streamConcurrent(ROWS, same, options),
};

for (const [name, open] of Object.entries(SOURCES)) {
  Deno.test(`a map refuses ${name} that another has finished or closed`, async () => {
    for (const fn of [same, throwBoom]) {
      const source = open();
      assertEquals(
        await errorOf(mapConcurrent(source, fn, options)),
        fn === same ? "no error" : boom,
      );
      const calls = [
        () => mapConcurrent(source, same, options),
        () => forEachConcurrent(() => source, same, options),
        () => streamConcurrent(source, same, options).next(),
      ];
      for (const call of calls) {
        await assertRejects(call, IllegalStateError, "finished or closed it");
      }
    }
  });
}

Deno.test("a retried map fails if its attempts share a cursor, and succeeds if each makes one", async () => {
  function save(open: () => AsyncIterable<string>) {
    let failures = 1;
    const saveRow = (row: string) =>
      row === "b" && failures-- > 0 ? throwBoom() : row;
    return retry(() => mapConcurrent(open(), saveRow, options), {
      minDelay: 1,
    });
  }
  const shared = cursor();
  await assertRejects(() => save(() => shared), IllegalStateError);
  assertEquals(await save(cursor), ROWS);
});

Deno.test("an upstream's stream fails if its attempts share a generator", async () => {
  const shared = (async function* () {
    yield await Promise.reject(boom);
  })();
  const upstream = new Upstream("shop", { maxAttempts: 2, minDelay: 1 });
  await assertRejects(() => upstream.stream(() => shared), IllegalStateError);
});

Deno.test("a collection, and an iterator that restarts, can be read again", async () => {
  let next = 0;
  const restarting = {
    next: () => ({ done: next === ROWS.length, value: ROWS[next++]! }),
    [Symbol.iterator]: () => (next = 0, restarting),
  };
  const sources = [
    ROWS,
    new Set(ROWS),
    { [Symbol.iterator]: rows },
    restarting,
  ];
  for (const source of [...sources, ...sources]) {
    assertEquals(await mapConcurrent(source, same, options), ROWS);
  }
});
