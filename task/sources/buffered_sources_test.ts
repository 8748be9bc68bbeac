// What a Node stream of objects or `events.on` has buffered is run or skipped.

import { EventEmitter, on } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { assert, assertEquals } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { boom } from "../../tests/_support.ts";
import { errorOf, taskTest } from "../../tests/_tasks.ts";
import { forEachConcurrent, type Source } from "../mod.ts";

const HUNDRED = [...Array(100).keys()];

function emitted(signal?: AbortSignal) {
  const emitter = new EventEmitter();
  const events = on(emitter, "item", signal && { signal });
  for (const n of HUNDRED) emitter.emit("item", n);
  return events;
}

function written(highWaterMark = 16) {
  const stream = new PassThrough({ objectMode: true, highWaterMark });
  for (const n of HUNDRED) stream.write(n);
  return stream;
}

/** Each has a hundred items at once. */
const SOURCES: Record<string, () => Source<unknown>> = {
  "events.on": emitted,
  "events.on with the source's signal": () => ({ signal }) => emitted(signal),
  "a PassThrough": written,
  "a PassThrough with a high-water mark of 1": () => written(1),
  "a PassThrough that has ended": () => written().end(),
  "a Readable"() {
    const stream = new Readable({ objectMode: true, read() {} });
    for (const n of HUNDRED) stream.push(n);
    return stream;
  },
};

/** Consumes `source`, and aborts each signal in `ends` once 7 items have started. */
async function consume(source: Source<unknown>, ...ends: string[]) {
  const controller = new AbortController();
  const handled: number[] = [];
  const skipped: number[] = [];
  const error = await errorOf(
    forEachConcurrent(source, async (item, { signal, index }) => {
      if (index === 6) controller.abort("stop");
      await sleep(10, { signal });
      handled.push(Number(item));
    }, {
      concurrency: 4,
      onSkipped: (item) => skipped.push(Number(item)),
      drain: ends.includes("drain") ? controller.signal : undefined,
      drainTimeout: ends.includes("drainTimeout") ? 25 : undefined,
      signal: ends.includes("signal") ? controller.signal : undefined,
    }),
  );
  return { error, handled, all: [...handled, ...skipped] };
}

for (const [name, open] of Object.entries(SOURCES)) {
  taskTest(`a drain handles all that ${name} holds`, async () => {
    const { error, handled } = await consume(open(), "drain");
    assertEquals([error, handled], ["no error", HUNDRED]);
  });

  taskTest(`a stop skips all that ${name} holds, in order`, async () => {
    for (const ends of [["signal"], ["drain", "drainTimeout"]]) {
      const { handled, all } = await consume(open(), ...ends);
      assert(handled.length < 20);
      assertEquals(all, HUNDRED);
    }
  });
}

taskTest("a stream that fails still gives what it held", async () => {
  const stream = new Readable({ objectMode: true, read() {} });
  for (const n of [0, 1, 2, 3, 4, 5]) stream.push(n);
  sleep(5).then(() => stream.destroy(boom));
  const { error, all } = await consume(stream);
  assertEquals([error, all], [boom, [0, 1, 2, 3, 4, 5]]);
});

taskTest(
  "a drain of an endless stream ends, and takes no more from what is piped into it",
  async () => {
    let pushed = 0;
    const endless = () =>
      new Readable({
        objectMode: true,
        read() {
          this.push(pushed++);
        },
      });
    const { handled } = await consume(endless(), "drain");
    assertEquals(handled, [...Array(pushed).keys()]);

    pushed = 0;
    const input = endless();
    const piped = await consume(
      input.pipe(new PassThrough({ objectMode: true })),
      "drain",
    );
    assertEquals(piped.handled.length + input.readableLength, pushed);
  },
);

taskTest(
  "a drain handles the message that Readable.from was waiting for",
  async ({ abortAfter }) => {
    async function* poll() {
      yield await sleep(15_000).then(() => "rope");
    }
    const handled: unknown[] = [];
    await forEachConcurrent(
      Readable.from(poll()),
      (item) => handled.push(item),
      {
        concurrency: 1,
        drain: abortAfter(5),
      },
    );
    assertEquals(handled, ["rope"]);
  },
);
