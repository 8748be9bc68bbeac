// A value arrives whole, or fails its call.

import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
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
