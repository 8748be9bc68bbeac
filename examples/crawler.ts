// Fetches 2,000 pages from a flaky server that it starts itself: 16 at once, 200
// a second, with retries, a limit on each attempt and a deadline on the whole.
//
//   deno task crawl     or     npm run crawl
//
// Press Ctrl-C: the pages in hand are finished before the server closes.

import { parseArgs } from "node:util";
import { runMain, scheduleAtFixedRate } from "@belay/concurrent";
import { crawl } from "./crawler/crawl.ts";
import { startFlakyServer } from "./crawler/flaky_server.ts";

const { values: flags } = parseArgs({
  options: { pages: { type: "string", default: "2000" } },
});
const total = Number(flags.pages);

// Ctrl-C aborts the signal, and the process waits for the clean-ups.
await runMain(async ({ signal, defer }) => {
  const server = await startFlakyServer();
  defer(() => server.close());

  let done = 0;
  const showProgress = () => console.log(`${done} of ${total} pages`);
  const ticker = scheduleAtFixedRate(showProgress, { seconds: 1 });
  defer(() => ticker.cancel());

  const urls = Array.from(
    { length: total },
    (_, i) => `${server.origin}/${i}`,
  );
  const pages = await crawl(urls, {
    drain: signal,
    onPage: () => done++,
    onFailure: (url, error) => console.error(`Cannot fetch ${url}: ${error}`),
  });
  const verb = signal.aborted ? "Stopped after" : "Fetched";
  console.log(
    `${verb} ${pages.length} pages, ${pages.join("").length} bytes`,
  );
});
