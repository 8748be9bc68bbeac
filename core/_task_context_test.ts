import { assert, assertEquals } from "@std/assert";
import { SignalSource } from "./_signal_source.ts";
import { newContext } from "./_task_context.ts";
import type { TaskContext } from "./task.ts";

Deno.test("a context's signal survives every way of copying it", () => {
  const copiers: ((context: TaskContext) => TaskContext)[] = [
    (context) => ({ ...context }),
    (context) => Object.assign({}, context),
    (context) => Object.create(context),
    (context) => Object.freeze(context),
    (context) => Object.create(null, Object.getOwnPropertyDescriptors(context)),
  ];
  for (const copy of copiers) {
    const source = new SignalSource();
    const context = newContext(source);
    assert(copy(context).signal === source.signal, `${copy}`);
    assertEquals(Object.keys(context), ["signal"]);
  }
});
