// `key`, `perKey` and `buffer`, which all three maps take.

import { assertEquals, assertThrows } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { bad, throwBoom } from "../../tests/_support.ts";
import { taskTest } from "../../tests/_tasks.ts";
import {
  forEachConcurrent,
  mapConcurrent,
  type MapOptions,
  streamConcurrent,
} from "../mod.ts";

type AnyMap = (
  items: Iterable<number>,
  fn: (n: number) => unknown,
  options: MapOptions<number>,
) => unknown;

const MAPS: Record<string, AnyMap> = {
  mapConcurrent,
  forEachConcurrent,
  async streamConcurrent(items, fn, options) {
    for await (const _ of streamConcurrent(items, fn, options));
  },
};

for (const [name, map] of Object.entries(MAPS)) {
  taskTest(`${name}() loses no update to a balance with a key`, async () => {
    let balance = 0;
    await map(Array(100).keys(), async () => {
      const before = balance;
      await sleep(1);
      balance = before + 1;
    }, { concurrency: 10, key: () => "ann" });
    assertEquals(balance, 100);
  });

  taskTest(`${name}() runs 20 at once, and 3 for each host`, async () => {
    const hostOf = (n: number) => Math.floor(n / 5) % 8;
    const running = new Set<number>();
    const peaks = { all: 0, host: 0 };
    await map(Array(400).keys(), async (n) => {
      const ofHost = [...running.add(n)].filter((m) => hostOf(m) === hostOf(n));
      peaks.all = Math.max(peaks.all, running.size);
      peaks.host = Math.max(peaks.host, ofHost.length);
      await sleep(10);
      running.delete(n);
    }, { concurrency: 20, key: hostOf, perKey: 3 });
    assertEquals(peaks, { all: 20, host: 3 });
  });
}

Deno.test("each map refuses a bad key, perKey or buffer", () => {
  const maps: AnyMap[] = [mapConcurrent, streamConcurrent, forEachConcurrent];
  for (const map of maps) {
    const call = (options: object) => () =>
      map([1], throwBoom, { concurrency: 1, ...options });
    assertThrows(call({ key: "id" }), TypeError, 'key: "id"');
    assertThrows(call({ perKey: 0 }), RangeError, "perKey: 0");
    assertThrows(call({ buffer: -1 }), RangeError, "buffer: -1");
  }
});

Deno.test("mapConcurrent() refuses drain before it touches the source", () => {
  const source = new ReadableStream();
  const { signal } = new AbortController();
  assertThrows(
    () =>
      mapConcurrent(source, throwBoom, bad({ concurrency: 1, drain: signal })),
    TypeError,
    '"drain" of mapConcurrent',
  );
  assertEquals(source.locked, false);
});
