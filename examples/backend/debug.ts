// Shows what the process is waiting for: curl 127.0.0.1:8001/tasks
//
// The route has a port of its own on loopback. On the main port, a proxy on the
// same host would make every visitor look local.

import { createService, type Service, watchTasks } from "@belay/concurrent";
import Fastify from "fastify";
import process from "node:process";
import { log } from "./log.ts";

/** The debug server. It must start first, since a watch sees only later calls. */
export const debug: Service = createService({
  name: "debug",
  async start({ defer }) {
    const watch = watchTasks();
    defer(() => watch.stop());
    const app = Fastify();
    defer(() => app.close());
    app.get("/tasks", () => `${watch}\n`);
    const port = Number(process.env.DEBUG_PORT ?? 8001);
    log(`debugging on ${await app.listen({ port, host: "127.0.0.1" })}`);
  },
});
