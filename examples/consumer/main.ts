// Consumes the Redis list "orders", and appends each order to the list "shipped".
// In this folder:
//
//   npm install && REDIS_URL=redis://127.0.0.1:6379 npm start
//   redis-cli RPUSH orders '{"customer":"ann","number":1}'
//
// DRAIN_TIMEOUT_MS is how long the orders in hand may take after SIGTERM.

import {
  createService,
  runServices,
  ServiceManager,
  sleep,
} from "@belay/concurrent";
import { Redis } from "ioredis";
import process from "node:process";
import { createConsumer } from "./consumer.ts";

const url = process.env.REDIS_URL ?? "redis://127.0.0.1:6379";
const redis = new Redis(url, { lazyConnect: true });
// A blocking pop holds up its connection, so it gets one of its own.
const blocking = redis.duplicate();

const connections = createService({
  name: "redis",
  async start({ defer }) {
    for (const client of [redis, blocking]) {
      defer(() => client.disconnect());
      await client.connect();
    }
  },
});

const consumer = createConsumer({
  pop: async () => (await blocking.blpop("orders", 1))?.[1],
  putBack: (messages) => redis.lpush("orders", ...[...messages].reverse()),
  reject: (message, error) =>
    redis.rpush("rejected", JSON.stringify({ message, error: `${error}` })),
}, async (order, { signal }) => {
  await sleep(40 * Math.random(), { signal }); // This stands for the real work.
  await redis.rpush("shipped", JSON.stringify(order));
}, Number(process.env.DRAIN_TIMEOUT_MS ?? 10_000));

const manager = new ServiceManager([consumer, connections], {
  dependencies: [[consumer, [connections]]],
});
await runServices(manager, {
  onEvent: ({ message }) => console.log(message),
});
