// A value arrives whole, or fails its call.

import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { RUNTIME } from "../../tests/_process.ts";
import { bad } from "../../tests/_support.ts";
import { unusual } from "../../tests/fixtures/heavy.ts";
import { newIsolatedProxy } from "./mod.ts";

const isolate = () =>
  newIsolatedProxy<typeof import("../../tests/fixtures/heavy.ts")>(
    new URL("../../tests/fixtures/heavy.ts", import.meta.url),
    20_000,
  );

type Nest = Awaited<ReturnType<typeof unusual>>;
const dig = (nest: Nest) =>
  [...[...nest[0]!.deep.keys()][0]!][0]!.value as object;

Deno.test("however deep, a value arrives as its own type, or is named by a TypeError", async () => {
  await using heavy = isolate();
  const cloneable = ["Blob", "File", "CryptoKey", "DOMException"]; // On some runtimes.
  const others = [
    "URL",
    "Headers",
    "Link",
    "Secret",
    "SharedArrayBuffer",
    "WeakMap",
    "Proxy",
    "symbol",
  ];
  for (const type of [...cloneable, ...others]) {
    const original = await unusual(type);
    const calls = [
      () => heavy.echo(original) as Promise<Nest>,
      () => heavy.unusual(type),
    ];
    for (const call of calls) {
      const outcome = await call().then(dig, (error) => error);
      if (outcome instanceof TypeError || others.includes(type)) {
        assertInstanceOf(outcome, TypeError);
        assertStringIncludes(outcome.message, `of type ${type} cannot`);
      } else {
        assert(outcome instanceof dig(original).constructor, type);
        if (outcome instanceof Blob) assertEquals(await outcome.text(), "rope");
        else if (type === "DOMException") {
          assertEquals(Reflect.get(outcome, "name"), "NotFoundError");
        }
      }
    }
  }
  await assertRejects(() => heavy.throwUnusual(), TypeError, "of type URL");
});

Deno.test("an error that is a value keeps its name and fields, and an instance its fields", async () => {
  await using heavy = isolate();
  class Point {
    x = 1;
  }
  const inner = Object.assign(new RangeError("inner"), {
    name: "LoadError",
    code: "E_LOAD",
  });
  const value = {
    error: new AggregateError([inner], "many"),
    point: new Point(),
    self: {},
  };
  value.self = value;
  const copy = await heavy.echo(value) as typeof value;
  const [{ name, message, code }] = copy.error.errors;
  assertEquals([copy.error.name, name, message, code], [
    "AggregateError",
    "LoadError",
    "inner",
    "E_LOAD",
  ]);
  assertEquals([copy.point.x, copy.self === copy], [1, true]);
});

Deno.test("a Buffer stays a Buffer, and a view takes only its own bytes along", async () => {
  await using heavy = isolate();
  assertEquals(await heavy.hex(Buffer.from("abc")), "616263");
  const large = new ArrayBuffer(40e6);
  new Uint8Array(large).set([1, 2], 64);
  const views = [Buffer, Uint16Array, DataView].map((type) =>
    type === Buffer
      ? Buffer.from(large, 64, 16)
      : new (type as DataViewConstructor)(large, 64, 16)
  );
  const copies = await heavy.echo(views) as typeof views;
  copies.forEach((copy, i) => {
    assertEquals(
      [
        copy.constructor,
        copy.buffer.byteLength,
        new Uint8Array(copy.buffer)[1],
      ],
      [views[i]!.constructor, views[i]!.byteLength, 2],
    );
  });
});

Deno.test("an instance whose class has a getter is refused, and the getter is named", async () => {
  await using heavy = isolate();
  for (const Base of [Object, Map, Array, Error] as (new () => object)[]) {
    class Priced extends Base {
      price = 5;
      get total() {
        return 7 * this.price;
      }
    }
    class Order extends Priced {}
    const order = new Order();
    await assertRejects(
      () => heavy.echo([order]),
      TypeError,
      'type Order cannot travel by structured clone, which would lose its getter "total"',
    );
  }
  const plain = {
    get total() {
      return 35;
    },
  };
  assertEquals(await heavy.echo(plain), { total: 35 });
});

Deno.test("holes, named fields of arrays and a field called __proto__ arrive as they were", async () => {
  await using heavy = isolate();
  const value = [
    Object.assign(new Array(2), { 1: "b", name: "a" }),
    JSON.parse('{ "__proto__": { "admin": true } }'),
  ];
  const [list, object] = await heavy.echo(value) as typeof value;
  assertEquals(Object.entries(list), [["1", "b"], ["name", "a"]]);
  assertEquals([Object.keys(object), object.admin], [["__proto__"], undefined]);
});

Deno.test("the runtime's own errors travel as values", async () => {
  await using heavy = isolate();
  const errors = [
    assertThrows(() => readFileSync("/no/such/file")),
    // Deno gives this one a method of its own, which cannot travel.
    ...RUNTIME === "deno" ? [] : [assertThrows(() => Buffer.alloc(-1))],
  ] as (Error & { code: string })[];
  const parts = (list: typeof errors) =>
    list.map(({ name, message, code }) => [name, message, code]);
  assertEquals(parts(await heavy.echo(errors) as typeof errors), parts(errors));
});

Deno.test("a thrown error keeps the data in a field that also has methods, within bounds", async () => {
  await using heavy = isolate();
  const error = await assertRejects(() => heavy.failLikeAxios(), Error, "404");
  const { response, endless } = bad(error) as Record<string, object>;
  assertEquals(response, {
    status: 404,
    headers: { etag: "1" },
    data: { items: [1, 2], raw: Buffer.from("abc") },
  });
  let depth = 0;
  for (let at = endless; at; at = Reflect.get(at, "left")) depth++;
  assert(depth > 5 && depth <= 20, `${depth}`);
});

Deno.test("long strings and binary data arrive wherever they are, as they were at the call", async () => {
  await using heavy = isolate();
  const make = () => {
    const [text, bytes] = ["é".repeat(20_000), new Uint8Array([1, 2])];
    const map = new Map<unknown, unknown>([[text, bytes], [1, -0], [
      bytes,
      text,
    ]]);
    return { text, bytes, map, set: new Set([bytes.buffer, text]) };
  };
  for (const _ of ["in the queue", "with a free process"]) {
    const value = make();
    const call = heavy.echo(value);
    value.bytes.fill(9);
    const copy = await call as typeof value;
    assertEquals(copy, make());
    assert(
      copy.map.get(copy.text) === copy.bytes && copy.set.has(copy.bytes.buffer),
    );
  }
});

Deno.test("a value that is nested too deeply fails only its own call", async () => {
  await using heavy = isolate();
  for (const depth of [500, 2000, 3000, 5000, 50_000]) {
    const list = await heavy.linkedList(depth).catch((error) => error);
    assert(list instanceof TypeError || "next" in list);
  }
  assertEquals(await heavy.echo(1), 1);
});
