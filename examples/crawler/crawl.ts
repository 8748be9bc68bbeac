// The crawler's job. It takes no scheduler, and its test still runs in virtual time.

import { ResponseError, streamConcurrent, Upstream } from "@belay/concurrent";

/** Options for {@linkcode crawl}. */
export interface CrawlOptions {
  /** Stops every download. */
  signal?: AbortSignal;
  /** Ends the crawl early, once the pages in hand are finished, which may take 10 s. */
  drain?: AbortSignal;
  /** Called as each page arrives. */
  onPage?: () => void;
  /** Called for each page that cannot be fetched. The crawl goes on without it. */
  onFailure?: (url: string, error: unknown) => void;
  /** Default: the platform's. */
  fetch?: (url: string, init: { signal: AbortSignal }) => Promise<Response>;
}

const site = new Upstream("site", {
  quotas: { requests: { permits: 200, per: { seconds: 1 }, burst: 4 } },
  maxAttempts: 5,
  attemptTimeout: { seconds: 1 },
  waitForReady: true,
  isRetriable: (error) =>
    !(error instanceof ResponseError) || error.response.status === 429 ||
    error.response.status >= 500,
});

/** Gives the text of each page that could be fetched, in order. */
export async function crawl(
  urls: string[],
  options: CrawlOptions = {},
): Promise<string[]> {
  const { signal, drain, onPage, onFailure, fetch = globalThis.fetch } =
    options;

  async function download(url: string, signal: AbortSignal): Promise<string> {
    const response = await fetch(url, { signal });
    const text = await response.text(); // Inside the attempt, and so its limit.
    // Its Retry-After, if it has one, pauses every download.
    if (!response.ok) throw new ResponseError(response);
    return text;
  }

  const stream = streamConcurrent(urls, async (url, { signal }) => {
    let page: string;
    try {
      page = await site.run(({ signal }) => download(url, signal), { signal });
    } catch (error) {
      if (signal.aborted) throw error; // The whole crawl was stopped.
      onFailure?.(url, error);
      return undefined;
    }
    onPage?.(); // Outside the attempt, so that its error is not blamed on the server.
    return page;
  }, {
    concurrency: 16,
    buffer: 1000,
    timeout: { minutes: 2 },
    signal,
    drain,
    drainTimeout: { seconds: 10 },
  });

  const pages: string[] = [];
  for await (const page of stream) if (page !== undefined) pages.push(page);
  return pages;
}
