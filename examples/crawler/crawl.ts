// The crawler's job. It takes no scheduler, and its test still runs in virtual time.

import {
  type Duration,
  mapConcurrent,
  RateLimiter,
  retry,
} from "@belay/concurrent";

/** Options for {@linkcode crawl}. */
export interface CrawlOptions {
  signal?: AbortSignal;
  /** Called as each page arrives. */
  onPage?: () => void;
  /** Default: the platform's. */
  fetch?: (url: string, init: { signal: AbortSignal }) => Promise<Response>;
}

class HttpError extends Error {
  readonly retryAfter: Duration | undefined;

  constructor({ status, url, headers }: Response) {
    super(`Got ${status} for ${url}`);
    const seconds = Number(headers.get("retry-after") ?? NaN);
    this.retryAfter = Number.isNaN(seconds) ? undefined : { seconds };
  }
}

const rate = new RateLimiter(200, { seconds: 1 });

/** Gives the text of each page, in order. */
export function crawl(
  urls: string[],
  options: CrawlOptions = {},
): Promise<string[]> {
  const { signal, onPage, fetch = globalThis.fetch } = options;

  async function download(url: string, signal: AbortSignal): Promise<string> {
    await rate.acquire({ signal });
    const response = await fetch(url, { signal });
    const text = await response.text(); // Inside the attempt, and so its limit.
    if (!response.ok) throw new HttpError(response);
    onPage?.();
    return text;
  }

  return mapConcurrent(
    urls,
    (url, { signal }) =>
      retry(({ signal }) => download(url, signal), {
        signal,
        maxAttempts: 5,
        attemptTimeout: { seconds: 1 },
        retryAfter: (error) =>
          error instanceof HttpError ? error.retryAfter : undefined,
      }),
    { concurrency: 16, timeout: { minutes: 2 }, signal },
  );
}
