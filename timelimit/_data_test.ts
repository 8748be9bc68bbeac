import { Buffer } from "node:buffer";
import { createSecretKey } from "node:crypto";
import { PassThrough, Writable } from "node:stream";
import { setTimeout } from "node:timers";
import { runInNewContext } from "node:vm";
import { assert, assertEquals } from "@std/assert";
import { immediateFuture } from "../future/mod.ts";
import { streamConcurrent } from "../task/mod.ts";
import { FakeTimeLimiter } from "../testing/mod.ts";
import { boom, throwBoom } from "../tests/_support.ts";

/** Whether a proxy hands `value` on as it is. A property and a result must agree. */
function passes(value: unknown): boolean {
  const proxy = new FakeTimeLimiter().newProxy({ value, get: () => value }, 1);
  const isSame = proxy.value === value;
  assertEquals(proxy.get() === value, isSame);
  return isSame;
}

const wideObject = (size: number) =>
  Object.fromEntries(Array.from({ length: size }, (_, i) => [`k${i}`, i]));

Deno.test("newProxy() passes data, the platform's objects and classes untouched", () => {
  const cycle: Record<string, unknown> = {};
  cycle.self = cycle;
  const timer = setTimeout(() => {});
  clearTimeout(timer);
  const values = {
    null: null,
    array: [throwBoom],
    plain: { a: { b: [1], at: new Date(), type: String }, constructor: 1 },
    bare: Object.create(null),
    cycle,
    error: boom,
    ownError: new (class ApiError extends Error {})(),
    domError: new DOMException(),
    buffer: Buffer.from("a"),
    bytes: new ArrayBuffer(1),
    map: new Map(),
    regExp: /a/,
    url: new URL("http://localhost"),
    headers: new Headers(),
    response: new Response(),
    signal: new AbortController().signal,
    webStream: new ReadableStream(),
    nodeStream: new PassThrough(),
    writable: new Writable(),
    timer,
    locale: new Intl.Locale("en"),
    iterator: new Map().keys(),
    generator: (function* () {})(),
    class: class {},
    frozenClass: Object.freeze(class {}),
    ...runInNewContext(
      "({ otherPlain: { a: {} }, otherMap: new Map(), otherError: new Error() })",
    ),
  };
  for (const [name, value] of Object.entries(values)) {
    assert(passes(value), name);
  }
});

Deno.test("newProxy() wraps whatever may have a method to limit", () => {
  const values = {
    instance: new (class Users {})(),
    namesake: new (class Response {})(),
    subclass: new (class Cache extends Map {})(),
    function: () => {},
    frozenFunction: Object.freeze(function () {}),
    method: { find() {} },
    deep: { a: { b: { c: { find() {} } } } },
    holder: { users: new (class Users {})() },
    inherited: Object.create({ find() {} }),
    symbol: { async *[Symbol.asyncIterator]() {} },
    getter: {
      get users() {
        return throwBoom();
      },
    },
    wide: { ...wideObject(2000), find() {} },
    madeUp: new Proxy({}, { get: (_, key) => key === "then" ? 0 : () => {} }),
    asyncGenerator: (async function* () {})(),
    thenable: Object.assign(new PassThrough(), { then: throwBoom }),
  };
  for (const [name, value] of Object.entries(values)) {
    assert(!passes(value), name);
  }
});

Deno.test("newProxy() passes a promise that is a property untouched", () => {
  const target = { ready: Promise.resolve(), done: immediateFuture(1) };
  const proxy = new FakeTimeLimiter().newProxy(target, 1);
  assert(proxy.ready === target.ready && proxy.done === target.done);
});

Deno.test("newProxy() reads a bounded part of large data", () => {
  let reads = 0;
  const counted = <T extends object>(value: T) =>
    new Proxy(value, {
      ownKeys: (target) => (reads++, Reflect.ownKeys(target)),
    });
  let list = {};
  for (let i = 0; i < 20_000; i++) list = counted({ next: list });
  assert(passes(list) && reads < 2100, `${reads}`);

  reads = 0;
  const table = counted(wideObject(5000));
  assert(passes(table) && passes({ table }));
  assertEquals(reads, 1);
});

Deno.test("newProxy() passes keys, subclasses of Date and our own streams untouched", async () => {
  class Stamp extends Date {}
  const stream = streamConcurrent([1], (n) => n, { concurrency: 1 });
  const values = [createSecretKey(Buffer.from("k")), new Stamp(1234), stream];
  assertEquals(values.map(passes), [true, true, true]);
  await stream.return();
});

Deno.test("newProxy() wraps nothing that an object keeps under a symbol", () => {
  const key = Symbol();
  const handle = { close() {} };
  const proxy = new FakeTimeLimiter().newProxy({ [key]: handle }, 1);
  assert(proxy[key] === handle);
});
