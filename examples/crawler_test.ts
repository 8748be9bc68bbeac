import {
  assert,
  assertEquals,
  assertMatch,
  assertStringIncludes,
} from "@std/assert";
import { LACKS } from "../tests/_lacks.ts";
import { runScript, startScript } from "../tests/_process.ts";

const CRAWLER = new URL("./crawler.ts", import.meta.url);

Deno.test({
  name: "the crawler fetches 2,000 pages within its bounds",
  async fn() {
    const { code, stdout, stderr } = await runScript(CRAWLER, {
      deno: ["--allow-net=127.0.0.1"],
    });
    assertEquals([code, stderr], [0, ""]);
    assertMatch(
      stdout,
      /^\d+ of 2000 pages\n[^]*Fetched 2000 pages, 32890 bytes\n/,
    );
    const [requests, seconds, mostAtOnce, stalled, tooSoon] = stdout.split(
      "The server closed",
    )[1]!.match(/[\d.]+/g)!.map(Number);
    // The server sees the first request a little late, since it opens a connection.
    assert(requests! > 2000 && requests! / (seconds! + 0.2) <= 200, stdout);
    assert(mostAtOnce! > 8 && mostAtOnce! <= 16, stdout);
    assertEquals([stalled, tooSoon], [10, 0]);
  },
});

Deno.test({
  name: "Ctrl-C stops the crawler, with every clean-up run",
  ignore: LACKS.posixSignals,
  async fn() {
    await using crawler = startScript(CRAWLER);
    await crawler.prints(/(\d+) of 2000/);
    crawler.kill("SIGINT");
    const { code, stdout, stderr } = await crawler.ended;
    assertStringIncludes(stdout, "The server closed");
    assertEquals([code, stderr, stdout.includes("Fetched")], [130, "", false]);
  },
});

Deno.test({
  name: "Ctrl-C lets the crawler finish every page that it has asked for",
  ignore: LACKS.posixSignals,
  async fn() {
    await using crawler = startScript(CRAWLER);
    await crawler.prints(/(\d+) of 2000/);
    crawler.kill("SIGINT");
    const { stdout } = await crawler.ended;
    assertMatch(
      stdout,
      /Stopped after ([1-9]\d*) pages[^]*It was asked for \1 pages/,
    );
  },
});
