// Asks a limiter of 100,000 a second for permits for three seconds, on real
// timers. Prints the mean rate, and the most that any second held.

import process from "node:process";
import { load } from "./_library.js";

const rate = new (await load("mod")).RateLimiter(100_000, { seconds: 1 });
const times = new Float64Array(300_001);
// Each time is read after its grant, and `before` before it, so that a pause in
// between cannot make a second seem fuller than it was.
const before = new Float64Array(times.length);
for (let i = 0; i < times.length; i++) {
  before[i] = performance.now();
  await rate.acquire();
  times[i] = performance.now();
}

let most = 0;
for (let first = 0, last = 0; last < times.length; last++) {
  while (first <= last && times[last] - before[first] >= 1000) first++;
  most = Math.max(most, last - first + 1);
}
console.log(
  JSON.stringify({ mean: 300_000 / (times.at(-1) - times[0]) * 1000, most }),
);
process.exit();
