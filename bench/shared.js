// Three processes, with 200, 10 and 1 callers, share a quota on a real Redis. It
// prints how that went as JSON. Usage: shared.js CONTENDER RATE

import { execFile } from "node:child_process";
import process from "node:process";
import { promisify } from "node:util";
import { startRedis } from "../tools/_redis.js";

const SECONDS = 8;
const [contender, rate] = process.argv.slice(2);
const redis = await startRedis();
try {
  const start = Number(process.hrtime.bigint()) / 1e6 + 2000;
  const members = await Promise.all([200, 10, 1].map(async (callers) => {
    const args = [
      "shared_member.js",
      contender,
      redis.url,
      rate,
      callers,
      start,
      SECONDS,
    ];
    const { stdout } = await promisify(execFile)(
      process.execPath,
      args.map(String),
      {
        timeout: 60_000,
        maxBuffer: Infinity,
      },
    );
    return JSON.parse(stdout);
  }));

  const times = members.flatMap(({ times }) => times).sort((a, b) => a - b);
  let fullest = 0;
  for (let first = 0, last = 0; last < times.length; last++) {
    while (times[last] - times[first] >= 1000) first++;
    fullest = Math.max(fullest, last - first + 1);
  }
  // The first second has the warm-up, and the last has processes that are leaving.
  const steady = (time) =>
    time >= start + 1000 && time < start + 1000 * (SECONDS - 1);
  console.log(JSON.stringify({
    fullest,
    share: times.filter(steady).length / (SECONDS - 2) / rate,
    trips: members.reduce((sum, { commands }) => sum + commands, 0) /
      times.length,
    counts: members.map(({ times }) => times.filter(steady).length),
  }));
} finally {
  await redis.stop();
}
