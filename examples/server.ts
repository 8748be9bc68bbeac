// A long-running server with ordered startup, health checks, restarts and a
// graceful shutdown. It runs on Node, Bun and the current Deno.
//
//   deno run --allow-net=127.0.0.1 examples/server.ts [--port 8000] [--drain 5000]
//
// Try /readyz, /livez and /work, then press Ctrl-C. With --hang the database
// never closes, and the process gives up on it after --stop-timeout.

import process from "node:process";
import { parseArgs } from "node:util";
import {
  createService,
  healthStatus,
  runServices,
  ServiceManager,
  sleep,
  supervise,
} from "@belay/concurrent";
import { httpService } from "@belay/concurrent/service/http";

const { values: flags } = parseArgs({
  options: {
    "port": { type: "string", default: "8000" },
    "drain": { type: "string", default: "5000" },
    "stop-timeout": { type: "string", default: "25000" },
    "hang": { type: "boolean", default: false },
  },
});

// A stand-in for a connection pool. A query fails if it closes meanwhile.
const database = createService({
  name: "database",
  start: ({ signal }) => sleep(20, { signal }),
  stop: () => sleep(flags.hang ? Infinity : 10),
});
async function query(): Promise<string> {
  await sleep(100);
  if (!database.isRunning()) throw new Error("The database has closed");
  return "row\n";
}

// A background job that is replaced, after a growing delay, if it fails.
const reporter = supervise(() =>
  createService({
    async run({ signal }) {
      while (true) {
        await sleep({ seconds: 10 }, { signal });
        console.log(`${manager}`);
      }
    },
  }), { name: "reporter" });

const http = httpService(async ({ url: path }, response) => {
  if (path === "/work") {
    response.write(await query());
    response.end(await query());
  } else if (path === "/readyz" || path === "/livez") {
    const health = healthStatus(manager);
    const ok = path === "/readyz" ? health.ready : health.live;
    response.writeHead(ok ? 200 : 503, { "content-type": "application/json" });
    response.end(JSON.stringify(health));
  } else response.writeHead(404).end();
}, {
  port: Number(flags.port),
  onListening: ({ port }) =>
    console.log(`Listening on http://127.0.0.1:${port}`),
});

const manager: ServiceManager = new ServiceManager([http, reporter, database], {
  dependencies: [[http, [database]], [reporter, [database]]],
});

const { exitCode, reason, error } = await runServices(manager, {
  startTimeout: { seconds: 30 },
  drainDelay: Number(flags.drain),
  stopTimeout: Number(flags["stop-timeout"]),
  onEvent: ({ message }) => console.log(message),
});
console.log(`Stopped by ${reason}`);
if (exitCode !== 0) {
  console.error(error);
  process.exit(exitCode); // What has not stopped may be keeping it alive.
}
