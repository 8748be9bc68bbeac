// The example of a consumer loses nothing on a real Redis list, though it gets
// SIGTERM ten times, and every other drain is given too little time.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { run } from "../_commands.js";
import { startRedis, until } from "../_redis.js";
import { installExample, startProgram } from "./_projects.js";

const STOPS = 10;

/** @param {import("./run.js").Setting} setting */
export async function check(setting) {
  const cwd = installExample("consumer", setting);
  run("npm", ["run", "--silent", "build"], { cwd });
  const server = await startRedis();
  const redis = new Redis(server.url);
  let consumer;
  try {
    const orders = Array.from({ length: 5000 }, (_, number) => ({
      customer: `${Math.floor(12 * Math.random() ** 1.5)}`,
      number,
    }));
    await redis.rpush(
      "orders",
      "not JSON",
      ...orders.map((order) => JSON.stringify(order)),
    );

    const left = [];
    let timeouts = 0;
    for (let round = 0; round <= STOPS; round++) {
      const before = await redis.llen("orders");
      const isHurried = round % 2 === 1;
      consumer = startProgram(["dist/main.js"], {
        cwd,
        env: {
          REDIS_URL: server.url,
          DRAIN_TIMEOUT_MS: isHurried ? "5" : "10000",
        },
      });
      await until(async () => await redis.llen("orders") < before);
      if (round < STOPS) await sleep(500 * Math.random());
      else await until(async () => await redis.llen("orders") === 0);
      consumer.kill("SIGTERM");
      const { code, stdout, stderr } = await consumer.ended;
      const hasTimedOut = isHurried && stdout.includes("during a drain");
      assert.deepEqual([code, stderr], [hasTimedOut ? 1 : 0, ""]);
      timeouts += Number(hasTimedOut);
      left.push(await redis.llen("orders"));
    }

    assert(timeouts > 0, "No drain passed its limit");

    const shipped = (await redis.lrange("shipped", 0, -1)).map((text) =>
      JSON.parse(text)
    );
    const byCustomer = (list) =>
      list.toSorted((a, b) => a.customer - b.customer);
    assert.deepEqual(byCustomer(shipped), byCustomer(orders));
    assert.equal(await redis.llen("rejected"), 1);
    console.log(
      `Each of 5,000 was handled once, in order, and ${timeouts} drains timed out. Left after each stop: ${
        left.join(", ")
      }`,
    );
  } finally {
    consumer?.kill("SIGKILL");
    redis.disconnect();
    await server.stop();
  }
}
