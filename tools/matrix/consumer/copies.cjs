// Loads every entry both ways, and uses the two results together.

const assert = require("node:assert/strict");

const ENTRIES = [
  "",
  "/future",
  "/service",
  "/service/http",
  "/task",
  "/testing",
  "/timelimit",
  "/timelimit/preemptive",
];
const ERRORS = [
  "TimeoutError",
  "CancellationError",
  "ExecutionError",
  "IllegalStateError",
  "RejectedError",
];

async function main() {
  for (const entry of ENTRIES) {
    const name = `@belay/concurrent${entry}`;
    const names = (module) =>
      Object.keys(module).filter((key) => key !== "__esModule").sort();
    assert.deepEqual(names(require(name)), names(await import(name)));
  }
  const a = require("@belay/concurrent");
  const b = await import("@belay/concurrent");

  for (const name of ERRORS) {
    class Mine extends a[name] {}
    class Yours extends b[name] {}
    const kinds = ERRORS.filter((other) => new Mine() instanceof b[other]);
    assert.deepEqual(
      kinds,
      name === "RejectedError" ? ["IllegalStateError", name] : [name],
    );
    assert.ok(
      !(new Mine() instanceof Yours) && !(new b[name]() instanceof Mine),
    );
  }
  const late = a.withTimeout(b.sleep({ hours: 1 }), 1);
  assert.equal(
    await b.catching(late, b.TimeoutError, () => "caught"),
    "caught",
  );

  const job = a.createService({ run: () => a.sleep(30) });
  const manager = new a.ServiceManager([job]);
  const controller = new AbortController();
  const result = b.runServices(manager, {
    signal: controller.signal,
    drainDelay: 60_000,
    until: job,
  });
  await manager.awaitHealthy();
  controller.abort();
  assert.deepEqual([
    a.healthStatus(manager).draining,
    a.healthStatus(manager).ready,
  ], [true, false]);
  assert.deepEqual(await result, { exitCode: 0, reason: "abort" });

  console.log(a.sleep === b.sleep ? "one copy" : "two copies");
}

main();
