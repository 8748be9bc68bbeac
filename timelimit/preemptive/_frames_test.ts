import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { FrameReader } from "./_frames.ts";

const mark = [0xff, 7, 8, 9];
const frame = (
  last: number,
  ...payload: number[]
) => [...mark, 0, payload.length, last, ...payload];

Deno.test("FrameReader separates messages from output, wherever the stream is split", () => {
  const stream = [
    1,
    0xff,
    7,
    ...frame(0, 10, ...mark),
    2,
    ...frame(1, 11),
    ...frame(1, 12),
    3,
  ];
  fc.assert(
    fc.property(fc.array(fc.nat(stream.length)), (splits) => {
      const [messages, output] = [[] as number[][], [] as number[]];
      const reader = new FrameReader(
        new Uint8Array(mark),
        (bytes) => messages.push([...bytes]),
        (bytes) => output.push(...bytes),
      );
      [0, ...splits.sort((a, b) => a - b)].forEach((at, i, all) =>
        reader.push(new Uint8Array(stream.slice(at, all[i + 1])))
      );
      assertEquals([messages, output], [[[10, ...mark, 11], [12]], [
        1,
        0xff,
        7,
        2,
        3,
      ]]);
    }),
    { seed: 1 },
  );
});
