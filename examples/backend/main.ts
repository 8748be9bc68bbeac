// A back end on Fastify and PostgreSQL. In this folder:
//
//   npm install && DATABASE_URL=postgres://localhost/postgres npm start
//   curl -X POST "localhost:8000/bookings/eiger?seconds=9"
//   curl localhost:8001/tasks

import { healthStatus, runServices, ServiceManager } from "@belay/concurrent";
import { database } from "./database.ts";
import { debug } from "./debug.ts";
import { createHttp } from "./http.ts";
import { log } from "./log.ts";

const http = await createHttp(() => healthStatus(manager));
const manager: ServiceManager = new ServiceManager([http, database, debug], {
  dependencies: [[http, [database, debug]]],
});

await runServices(manager, {
  onEvent({ message, error }) {
    log(message);
    if (error) console.error(error);
  },
});
