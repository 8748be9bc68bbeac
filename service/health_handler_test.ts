import { assertEquals, assertThrows } from "@std/assert";
import { Manual } from "../tests/_services.ts";
import { bad } from "../tests/_support.ts";
import { healthHandler, ServiceManager } from "./mod.ts";

function setUp() {
  const db = new Manual({ name: "db" });
  const manager = new ServiceManager([db]);
  manager.addListener({ failure() {} });
  const handler = healthHandler(manager);
  const ask = (path: string, method = "GET") =>
    handler(new Request(`http://localhost${path}`, { method }));
  return { db, ask };
}

Deno.test("healthHandler() is ready only while healthy, and live until a failure", () => {
  const { db, ask } = setUp();
  const statuses = [
    () => {},
    () => db.startAsync(),
    () => db.started(),
    () => db.stopAsync(),
    () => db.failed(1),
  ]
    .map((
      step,
    ) => (step(), `${ask("/readyz?verbose").status} ${ask("/livez").status}`));
  assertEquals(statuses, [
    "503 200",
    "503 200",
    "200 200",
    "503 200",
    "503 503",
  ]);
  assertEquals([ask("/").status, ask("/readyz/db").status], [404, 404]);
  assertThrows(() => healthHandler(bad(db)), TypeError, "manager");
});

Deno.test("healthHandler() gives names and states, and nothing of an error", async () => {
  const { db, ask } = setUp();
  db.startAsync().failed(new Error("password is hunter2"));
  assertEquals(await ask("/livez").json(), {
    status: "unavailable",
    draining: false,
    services: [{ name: "db", state: "FAILED" }],
  });
});

Deno.test("healthHandler() responds to HEAD without a body, and is never cached", () => {
  const { ask } = setUp();
  for (const [path, status] of [["/livez", 200], ["/other", 404]] as const) {
    const response = ask(path, "HEAD");
    assertEquals([
      response.status,
      response.body,
      response.headers.get("cache-control"),
    ], [status, null, "no-store"]);
  }
});

Deno.test("healthHandler() responds to a request whose URL is only a path, as Bun gives with no Host", () => {
  const handler = healthHandler(new ServiceManager([]));
  const urls = ["/livez", "/readyz?verbose", "http://bad host/livez", "/other"];
  assertEquals(
    urls.map((url) => handler({ url, method: "GET" } as Request).status),
    [200, 503, 200, 404],
  );
});
