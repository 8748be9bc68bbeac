// A function source that opens asynchronously.

import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { sleep } from "../../mod.ts";
import { countingSource } from "../../tests/_sources.ts";
import { bad, boom, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  forEachConcurrent,
  mapConcurrent,
  streamConcurrent,
  type TaskContext,
  TimeoutError,
} from "../mod.ts";

const one = { concurrency: 1 };

/** A source that ignores its signal, takes `ms` to open, and 5 ms to close. */
function slowSource(ms: number) {
  const items = countingSource(Infinity, { close: () => sleep(5) });
  return { items, open: () => sleep(ms).then(() => items) };
}

taskTest("each map reads what an asynchronous function gives", async () => {
  const open = () => sleep(5).then(() => ["rope", "harness"]);
  const lengths = await mapConcurrent(open, (item) => item.length, one);
  for await (const n of streamConcurrent(open, (item) => item.length, one)) {
    lengths.push(n);
  }
  await forEachConcurrent(open, (item) => lengths.push(item.length), one);
  assertEquals(lengths, [4, 7, 4, 7, 4, 7]);
});

taskTest(
  "a result that is both iterable and a promise is read, and not awaited",
  async () => {
    const query = Object.assign([1, 2], { then: throwBoom });
    assertEquals(await mapConcurrent(() => query, (n) => n, one), [1, 2]);
  },
);

taskTest(
  "a source that fails to open, or opens no iterable, fails the call",
  async () => {
    for (const drain of [undefined, new AbortController().signal]) {
      const call = forEachConcurrent(failAfter(5, boom), throwBoom, {
        ...one,
        drain,
      });
      assertEquals(await errorOf(call), boom);
    }
    await assertRejects(
      () => mapConcurrent(bad(() => Promise.resolve(5)), throwBoom, one),
      TypeError,
      "the source's result: 5 is not iterable",
    );
  },
);

taskTest(
  "a stop or a drain waits for a source that is opening, and closes it unread",
  async ({ clock, abortAfter }) => {
    for (
      const [name, outcome] of [["signal", "stop"], [
        "drain",
        "no error",
      ]] as const
    ) {
      const { items, open } = slowSource(20);
      const start = clock.now();
      const call = forEachConcurrent(open, throwBoom, {
        ...one,
        [name]: abortAfter(10, "stop"),
      });
      assertEquals(
        [await errorOf(call), clock.now() - start, items.pulled, items.closed],
        [outcome, 25, 0, 1],
      );
    }
  },
);

taskTest(
  "a source that stops its own map while it opens is still closed",
  async () => {
    const { items, open } = slowSource(20);
    const stop = new AbortController();
    const call = mapConcurrent(() => (stop.abort("stop"), open()), throwBoom, {
      ...one,
      signal: stop.signal,
    });
    assertEquals([await errorOf(call), items.pulled, items.closed], [
      "stop",
      0,
      1,
    ]);
  },
);

taskTest(
  "leaving a stream waits for the source that it is opening",
  async () => {
    const { items, open } = slowSource(20);
    const stream = streamConcurrent(open, throwBoom, one);
    const first = stream.next();
    await stream.return();
    assertEquals([(await first).done, items.closed], [true, 1]);
  },
);

taskTest(
  "an opening that rejects for its signal is no failure, and any other error is",
  async ({ abortAfter, reported }) => {
    const stoppable = ({ signal }: TaskContext) =>
      sleep(20, { signal }).then(() => [1]);
    await forEachConcurrent(stoppable, throwBoom, {
      ...one,
      drain: abortAfter(10),
    });
    const failing = failAfter(20, boom);
    const errors = await Promise.all([
      errorOf(
        forEachConcurrent(failing, throwBoom, {
          ...one,
          drain: abortAfter(10),
        }),
      ),
      errorOf(
        forEachConcurrent(failing, throwBoom, {
          ...one,
          signal: abortAfter(10, "stop"),
        }),
      ),
    ]);
    assertEquals([errors, reported.splice(0)], [[boom, "stop"], [boom]]);
  },
);

taskTest(
  "a source that opens after grace, or after it was abandoned, is still closed",
  async ({ clock, reported }) => {
    for (const [abandon, waited] of [[true, 10], [false, 15]] as const) {
      const { items, open } = slowSource(100);
      const start = clock.now();
      await assertRejects(
        () =>
          mapConcurrent(open, throwBoom, {
            ...one,
            timeout: 10,
            grace: 5,
            abandon,
          }),
        TimeoutError,
        "the source",
      );
      assertEquals([clock.now() - start, reported.length], [
        waited,
        abandon ? 0 : 1,
      ]);
      await sleep(200);
      assertEquals([items.pulled, items.closed], [0, 1]);
    }
    assertStringIncludes(`${reported.splice(0)}`, "left behind");
  },
);
