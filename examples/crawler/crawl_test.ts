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
