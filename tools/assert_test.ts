// These run on the adapter under `npm test`, and on the real package under
// `deno task test`.

import node from "node:assert/strict";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertMatch,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";

const error = new RangeError("too far");
const boom = () => {
  throw error;
};
const reject = () => Promise.reject(error);

Deno.test("assert() fails on a falsy value", () => {
  assert(1);
  node.throws(() => assert(0));
});

Deno.test("assertEquals() compares deeply and without coercion", () => {
  assertEquals({ a: [new Map([[1, NaN]])] }, { a: [new Map([[1, NaN]])] });
  node.throws(() => assertEquals({ a: [1] }, { a: [2] }));
  node.throws(() => assertEquals<unknown>(1, "1"));
  node.throws(() => assertEquals(null, undefined, "with a message"));
  node.throws(() => assertEquals<object>({ a: undefined }, {}));
});

Deno.test("assertStrictEquals() compares identity", () => {
  assertStrictEquals(error, error);
  node.throws(() => assertStrictEquals({}, {}));
});

Deno.test("assertInstanceOf() fails on another class", () => {
  assertInstanceOf(error, Error);
  node.throws(() => assertInstanceOf(error, TypeError));
});

Deno.test("assertStringIncludes() and assertMatch() fail on other text", () => {
  assertStringIncludes("belay", "el");
  assertMatch("belay", /^b/);
  node.throws(() => assertStringIncludes("belay", "x"));
  node.throws(() => assertMatch("belay", /^x/));
});

Deno.test("assertThrows() checks the throw, the class and the message", () => {
  node.equal(assertThrows(boom, RangeError, "far"), error);
  node.throws(() => assertThrows(() => {}));
  node.throws(() => assertThrows(boom, TypeError));
  node.throws(() => assertThrows(boom, RangeError, "near"));
});

Deno.test("assertRejects() checks the rejection, the class and the message", async () => {
  node.equal(await assertRejects(reject, RangeError, "far"), error);
  await node.rejects(assertRejects(() => Promise.resolve()));
  await node.rejects(assertRejects(boom));
  await node.rejects(assertRejects(reject, TypeError));
  await node.rejects(assertRejects(reject, RangeError, "near"));
});
