// Sends the "text" of each line of a JSONL file to a model API. In this folder:
//
//   npm install && OPENAI_API_KEY=… npm start -- --counts-up-front rows.jsonl summaries.jsonl
//
// Ctrl-C sends nothing new and waits for the requests that are out. The same command
// then does the rest. `job.ts` says which servers need --counts-up-front.
// With --redis=URL, copies that work on different files share the quotas.

import {
  createService,
  runServices,
  scheduleAtFixedRate,
  ServiceManager,
} from "@belay/concurrent";
import { type QuotaStore, redisStore } from "@belay/concurrent/upstream/redis";
import { Redis } from "ioredis";
import { parseArgs } from "node:util";
import { enrich } from "./job.ts";
import { openLedger } from "./ledger.ts";

const { values: flags, positionals: [input, output] } = parseArgs({
  allowPositionals: true,
  options: {
    requests: { type: "string", default: "500" },
    tokens: { type: "string", default: "200000" },
    seconds: { type: "string", default: "60" },
    "max-tokens": { type: "string", default: "50" },
    "counts-up-front": { type: "boolean", default: false },
    redis: { type: "string" },
  },
});
if (!input || !output) throw new Error("Name an input file and an output file");

// The server counts a request when it arrives, and some travel longer than
// others. A period that is a tenth longer than the server's leaves room for that.
const per = { seconds: 1.1 * Number(flags.seconds) };
const quotas = {
  requests: { permits: Number(flags.requests), per },
  tokens: { permits: Number(flags.tokens), per },
};

// Otherwise every row would cost too much, and be recorded as bad for good.
const maxTokens = Number(flags["max-tokens"]);
if (!(maxTokens > 0 && maxTokens < quotas.tokens.permits)) {
  throw new Error("--max-tokens must be above 0, and below --tokens");
}

function connectStore(
  url: string,
  defer: (cleanup: () => void) => void,
): QuotaStore {
  const redis = new Redis(url);
  redis.on("error", () => {}); // The store reports each outage, once.
  defer(() => redis.disconnect());
  return redisStore(([name, ...args]) => redis.call(name, ...args));
}

const job = createService({
  name: "enrich",
  async run({ signal, defer }) {
    const ledger = await openLedger(input, output);
    const showProgress = () => console.log(`${ledger.recorded} rows done`);
    const ticker = scheduleAtFixedRate(showProgress, { seconds: 1 });
    defer(() => ticker.cancel());
    defer(showProgress);
    const store = flags.redis ? connectStore(flags.redis, defer) : undefined;
    await enrich(ledger, {
      limits: { quotas, store },
      maxTokens,
      countsUpFront: flags["counts-up-front"],
    }, signal);
  },
});

await runServices(new ServiceManager([job]), {
  until: job,
  stopTimeout: { seconds: 35 }, // Longer than an attempt, so that none is aborted.
});
