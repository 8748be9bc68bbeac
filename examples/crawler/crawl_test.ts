import { sleep, TimeoutError } from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { crawl } from "./crawl.ts";

const urls = Array.from({ length: 2000 }, (_, i) => `${i}`);

/** As much of a `Response` as the job reads. */
const reply = (
  status: number,
  text: () => Promise<string>,
  headers = new Map(),
) => ({ status, ok: status === 200, headers, text }) as unknown as Response;

Deno.test("crawl() keeps its bounds on 2,000 flaky pages, in virtual time", () =>
  withVirtualTime(async (clock) => {
    const starts: number[] = [];
    const firstTry = new Map<string, number>();
    let [open, mostAtOnce] = [0, 0];

    const pages = await crawl(urls, {
      fetch(url, { signal }) {
        const fault = firstTry.has(url) ? undefined : Number(url) % 100;
        if (url === "7" && !fault) {
          assert(clock.now() >= firstTry.get(url)! + 3000);
        }
        firstTry.set(url, clock.now());
        starts.push(clock.now());
        mostAtOnce = Math.max(mostAtOnce, ++open);
        const text = () =>
          sleep(fault === 13 ? Infinity : 40, { signal }).then(() => url)
            .finally(() => open--);
        return Promise.resolve(
          fault === 7
            ? reply(429, text, new Map([["retry-after", "3"]]))
            : reply(200, text),
        );
      },
    });

    assertEquals([pages, starts.length, open, clock.pendingCount], [
      urls,
      2040,
      0,
      0,
    ]);
    assert(mostAtOnce > 8 && mostAtOnce <= 16);
    assert(starts.slice(200).every((time, i) => time - starts[i]! >= 1000));
  }));

Deno.test("crawl() gives up at its deadline", () =>
  withVirtualTime(async (clock) => {
    const call = crawl([...urls, ...urls], {
      fetch: (url, { signal }) =>
        sleep(800, { signal }).then(() =>
          reply(200, () => Promise.resolve(url))
        ),
    });
    await assertRejects(() => call, TimeoutError);
    assertEquals(clock.now(), 120_000);
  }));

Deno.test("crawl() goes on past a page that is missing, broken or stalled", () =>
  withVirtualTime(async () => {
    const failed: string[] = [];
    const pages = await crawl(["404", "500", "stalled", "200"], {
      fetch: (url, { signal }) =>
        sleep(url === "stalled" ? Infinity : 1, { signal }).then(() =>
          reply(Number(url), () => Promise.resolve(url))
        ),
      onFailure: (url) => failed.push(url),
    });
    assertEquals([pages, failed], [["200"], ["404", "500", "stalled"]]);
  }));

Deno.test("crawl() does not fetch a page again because onPage has thrown", () =>
  withVirtualTime(async () => {
    let requests = 0;
    const call = crawl(["0"], {
      fetch: () =>
        Promise.resolve(reply(200, () => Promise.resolve(`${++requests}`))),
      onPage() {
        throw new Error("ENOSPC");
      },
    });
    await assertRejects(() => call, Error, "ENOSPC");
    assertEquals(requests, 1);
  }));

Deno.test("crawl() does not wait out an outage once it is drained", () =>
  withVirtualTime(async (clock) => {
    const drain = new AbortController();
    const call = crawl(urls, {
      fetch: () => Promise.resolve(reply(503, () => Promise.resolve(""))),
      drain: drain.signal,
    });
    await sleep(1000);
    drain.abort();
    await assertRejects(() => call, TimeoutError);
    assertEquals(clock.now(), 11_000);
  }));
