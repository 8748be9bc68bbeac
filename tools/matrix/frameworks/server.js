// A shop that saves orders, and mails a receipt after each response. It prints what
// it does. Its argument is the framework.

import { addAbortListener } from "node:events";
import process from "node:process";
import {
  ConcurrencyLimiter,
  createService,
  runServices,
  ServiceManager,
  sleep,
} from "@belay/concurrent";
import { httpService, requestContext } from "@belay/concurrent/service/http";
import * as listeners from "./listeners.js";

const database = createService({ stop: () => console.log("database closed") });
async function query(ms) {
  await sleep(ms);
  if (!database.isRunning()) throw new Error("The database has closed");
}

const mails = new ConcurrencyLimiter(10);
const mailer = createService({ stop: () => mails.shutdown() });

const routes = {
  async order({ id }) {
    console.log(`ordered ${id}`);
    await query(10);
    mails.run(() => query(15).then(() => console.log(`mailed ${id}`)));
    return `saved ${id}`;
  },
  /** Its client leaves, and its rollback is the last work of the stop. */
  async slow(request) {
    const { signal, stopping } = requestContext(request);
    console.log("slow began");
    try {
      await sleep(Infinity, { signal });
    } finally {
      console.log("slow aborted");
      await sleep(Infinity, { signal: stopping }).catch(() => {});
      await query(600);
      console.log("slow rolled back");
    }
  },
  /** If its client leaves, it never ends its response. */
  stream(request, output) {
    const { signal, stopping } = requestContext(request);
    output.write("data: hello\n\n");
    console.log("stream opened");
    addAbortListener(stopping, () => {
      if (!signal.aborted) output.end("data: goodbye\n\n");
    });
  },
};

const web = httpService(await listeners[process.argv[2]](routes), {
  port: 0,
  onListening: ({ port }) => console.log(`port ${port}`),
});
await runServices(
  new ServiceManager([web, mailer, database], {
    dependencies: [[web, [mailer]], [mailer, [database]]],
  }),
);
