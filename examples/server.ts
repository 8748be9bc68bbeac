// A long-running server with ordered startup, health checks, restarts and a
// graceful shutdown. It runs on Node, Bun and the current Deno.
//
//   deno run --allow-net=127.0.0.1 examples/server.ts [--port 8000] [--probe-port 8001]
//
// Try /readyz, /livez and /work, then press Ctrl-C. With --hang the database
// never closes, and the process gives up on it after --stop-timeout.
//
// On Kubernetes, pass --host 0.0.0.0, and point both probes at the probe port. It
// is open from before the database starts until after it has closed. The limits
// fit the default grace period of 30 s: a drain of 5 s, and then a stop of 20 s,
// of which the requests may take 15.

import type { IncomingMessage, ServerResponse } from "node:http";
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
    "host": { type: "string", default: "127.0.0.1" },
    "probe-port": { type: "string", default: "8001" },
    "connect": { type: "string", default: "20" },
    "port": { type: "string", default: "8000" },
    "drain": { type: "string", default: "5000" },
    "stop-timeout": { type: "string", default: "20000" },
    "hang": { type: "boolean", default: false },
  },
});

// A fake connection pool, which takes --connect ms to open. A query fails if the
// pool closes meanwhile.
const database = createService({
  name: "database",
  start: ({ signal }) => sleep(Number(flags.connect), { signal }),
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

function handleProbe({ url }: IncomingMessage, response: ServerResponse): void {
  if (url !== "/readyz" && url !== "/livez") {
    return void response.writeHead(404).end();
  }
  const health = healthStatus(manager);
  const ok = url === "/readyz" ? health.ready : health.live;
  response.writeHead(ok ? 200 : 503, { "content-type": "application/json" });
  response.end(JSON.stringify(health));
}

const probes = httpService(handleProbe, {
  name: "probes",
  host: flags.host,
  port: Number(flags["probe-port"]),
  onListening: ({ port }) =>
    console.log(`Probes are on http://${flags.host}:${port}`),
});

const http = httpService(async (request, response) => {
  // A load balancer's own check comes to this port.
  if (request.url !== "/work") return handleProbe(request, response);
  response.write(await query());
  response.end(await query());
}, {
  host: flags.host,
  port: Number(flags.port),
  stopTimeout: { seconds: 15 },
  onListening: ({ port }) =>
    console.log(`Listening on http://${flags.host}:${port}`),
});

const manager: ServiceManager = new ServiceManager(
  [http, reporter, database, probes],
  {
    dependencies: [
      [http, [database]],
      [reporter, [database]],
      [database, [probes]],
    ],
  },
);

const drainDelay = Number(flags.drain);
const stopTimeout = Number(flags["stop-timeout"]);
console.log(`A shutdown takes at most ${drainDelay + stopTimeout} ms`);

const { reason } = await runServices(manager, {
  startTimeout: { seconds: 30 },
  drainDelay,
  stopTimeout,
  onEvent({ message, error }) {
    console.log(message);
    if (error) console.error(error);
  },
});
console.log(`Stopped by ${reason}`);
