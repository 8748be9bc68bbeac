// Prints the most bytes that the crawler's job holds, of ten collections in its
// course. Usage: job_heap.js CONTENDER

import process from "node:process";
import { crawl, crawlers } from "./tasks.js";

const SIZE = 100_000;
const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const crawler = await crawlers[process.argv[2]]();
await crawl(crawler, 1000);
await new Promise((resolve) => setTimeout(resolve));

const before = heap();
let peak = 0;
await crawl(crawler, SIZE, (item) => {
  if ((item + 1) % (SIZE / 10) === 0) peak = Math.max(peak, heap() - before);
});
console.log(peak);
process.exit();
