// The example of a batch keeps a server's quotas and loses no row: alone, across
// an outage and a Ctrl-C, and as three copies, across a restart of Redis. Three copies
// get about as much done as one, and after Ctrl-C it sends nothing new. It blames no
// row for a full disk, a malformed response or a refusal.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { CAPTURE, run } from "../_commands.js";
import { startRedis, until } from "../_redis.js";
import { QUOTAS, startModelServer } from "./_model_server.js";
import { installExample, startProgram } from "./_projects.js";

/** Runs the example on the input file of that name. */
function startCopy(cwd, name, server, ...flags) {
  const quotas = Object.entries(QUOTAS).map(([flag, value]) =>
    `--${flag}=${value}`
  );
  const env = { OPENAI_BASE_URL: server.url, OPENAI_API_KEY: "none" };
  const files = [`${name}.jsonl`, `${name}.out`];
  return startProgram(["dist/main.js", ...files, ...quotas, ...flags], {
    cwd,
    env,
  });
}

/** Writes an input file. Its first rows are short, so that each quota is the limit in turn. */
function createJob(cwd, name, length, server) {
  const rows = Array.from({ length }, (_, i) => {
    if (i === 5) return { json: "not JSON" };
    if (i === 6) {
      return { json: JSON.stringify({ text: "too long".repeat(9000) }) };
    }
    if (i % 40 === 7) return { json: JSON.stringify({ text: "bad" }) };
    const summary = `${name}-${i}`;
    const text = `${summary} ${"rope ".repeat(i < length / 2 ? 1 : i % 150)}`;
    return { json: JSON.stringify({ text }), summary };
  });
  writeFileSync(
    join(cwd, `${name}.jsonl`),
    rows.map(({ json }) => `${json}\n`).join(""),
  );
  return {
    start: (...flags) => startCopy(cwd, name, server, ...flags),
    /** Each row has one outcome: its summary if it is good, and an error if not. */
    assertComplete() {
      const outcomes = readFileSync(join(cwd, `${name}.out`), "utf8").trim()
        .split("\n")
        .map((line) => JSON.parse(line)).sort((a, b) => a.line - b.line);
      assert.deepEqual(
        outcomes.map(({ line, summary, error }) => [line, summary, !!error]),
        rows.map(({ summary }, i) => [i + 1, summary, !summary]),
      );
    },
  };
}

function assertWithinQuotas({ state: { seen, successes } }) {
  console.log("The server's responses:", seen);
  assert.equal(seen[429], 0);
  assert.ok(seen[400] > 0 && seen[500] > 0);
  assert.deepEqual(new Set(successes.values()), new Set([1]));
}

async function checkAlone(cwd, server) {
  const job = createJob(cwd, "alone", 500, server);
  const first = job.start();
  await until(() => server.state.seen[200] > 100);
  server.state.isDown = true;
  await sleep(1500);
  server.state.isDown = false;
  await until(() => server.state.seen[200] > 300);
  first.kill("SIGINT");
  const { code, stdout, stderr } = await first.ended;
  assert.match(stdout, /^(\d+ rows done\n){3,}$/);
  assert.deepEqual([
    code,
    /did not finish/.test(stderr),
    server.state.seen[503] > 0,
  ], [1, true, true]);
  assert.deepEqual(
    await job.start().ended.then(({ code, stderr }) => [code, stderr]),
    [0, ""],
  );
  job.assertComplete();
}

async function checkShared(cwd, server) {
  const redis = await startRedis();
  const jobs = ["a", "b", "c"].map((name) => createJob(cwd, name, 200, server));
  const copies = jobs.map((job) => job.start(`--redis=${redis.url}`));
  try {
    await until(() => server.state.seen[200] > 200);
    await redis.kill();
    await sleep(2000);
    await redis.start();
    for (
      const { code, stderr } of await Promise.all(
        copies.map(({ ended }) => ended),
      )
    ) {
      assert.equal(code, 0, stderr);
      assert.match(stderr, /Cannot share the quotas of "models"/);
    }
    jobs.forEach((job) => job.assertComplete());
  } finally {
    copies.forEach((copy) => copy.kill("SIGKILL"));
    await redis.stop();
  }
}

/** The server is slow, and counts the most that a request may use, as OpenAI's does. */
async function checkInterrupted(cwd, server) {
  const { state } = server;
  Object.assign(state, { latency: () => 1000, countsUpFront: true });
  const job = createJob(cwd, "interrupted", 40, server);
  const start = () => job.start("--max-tokens=700", "--counts-up-front");
  const first = start();
  // The next request is due in a quarter of a second, and a dozen rows wait behind it.
  await until(() => state.accepted.length >= 5);
  first.kill("SIGINT");
  const sent = state.accepted.length;
  assert.match((await first.ended).stderr, /stopped by SIGINT/);
  assert.deepEqual([state.accepted.length, state.aborted], [sent, 0]);
  assert.equal((await start().ended).code, 0);
  job.assertComplete();
}

/** The tokens a second that `count` copies get, with estimates five times too high. */
async function measureCopies(cwd, server, count, ...flags) {
  const { accepted } = server.state;
  const before = accepted.length;
  const copies = Array.from({ length: count }, (_, i) => {
    const name = `copy ${i} of ${count}`;
    // Each row takes 80 tokens, and is estimated at 400.
    const rows = Array.from({ length: 900 }, (_, row) => {
      const text = `${row % 99 ? name : "bad"} ${row} `.padEnd(229, "rope ");
      return `${JSON.stringify({ text })}\n`;
    });
    writeFileSync(join(cwd, `${name}.jsonl`), rows.join(""));
    return startCopy(cwd, name, server, "--max-tokens=320", ...flags);
  });
  await until(() => accepted.length > before);
  const start = accepted[before].time + 3300;
  await sleep(3300 + 9900 + 100);
  copies.forEach((copy) => copy.kill("SIGINT"));
  await Promise.all(copies.map(({ ended }) => ended));
  return accepted.filter(({ time }) => time >= start && time < start + 9900)
    .reduce((sum, { tokens }) => sum + tokens, 0) / 9.9;
}

async function checkThroughput(cwd, server) {
  let count = 0;
  server.state.latency = () => 100 + count++ * 173 % 400;
  const redis = await startRedis();
  try {
    const alone = await measureCopies(cwd, server, 1);
    await sleep(1000 * QUOTAS.seconds);
    const three = await measureCopies(cwd, server, 3, `--redis=${redis.url}`);
    console.log(
      "Tokens a second, alone and as three copies:",
      Math.round(alone),
      Math.round(three),
    );
    assert.ok(three >= 0.9 * alone);
  } finally {
    await redis.stop();
  }
}

/**
 * Runs the job on two rows, with `limits` as its upstream's options. A drain begins as
 * soon as a call is refused, or with `drainsEarly`, once both rows have been taken.
 * Gives how the job ended, and the outcomes that it recorded.
 */
async function runTwoRows(cwd, url, limits, drainsEarly = false) {
  const script = `
    import { watchTasks } from "@belay/concurrent";
    import { enrich } from "./dist/job.js";
    const drain = new AbortController();
    const outcomes = [];
    watchTasks(({ kind, outcome }) => {
      if (kind === "upstream" && outcome === "rejected") drain.abort();
    });
    const ledger = {
      *rowsLeft() {
        for (const line of [1, 2]) yield { line, json: '{"text":"rope"}' };
        if (${drainsEarly}) drain.abort();
      },
      record: ({ line }, outcome) => outcomes.push([line, ...Object.keys(outcome)]),
    };
    const quotas = { tokens: { permits: 1000, per: 1, burst: 1000 } };
    const limits = { quotas, ...${JSON.stringify(limits)} };
    const ending = await enrich(ledger, { limits, maxTokens: 50 }, drain.signal)
      .then(() => "finished", (error) => error.reason ?? error.name);
    console.log(JSON.stringify([ending, outcomes]));
  `;
  const env = { OPENAI_BASE_URL: url, OPENAI_API_KEY: "none" };
  const args = ["--input-type=module", "--eval", script];
  const { code, stdout, stderr } = await startProgram(args, { cwd, env }).ended;
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

/** A drained row is left for the next run. Any other refusal ends the job, even during a drain. */
async function checkRefusals(cwd) {
  const { url, close } = await startModelServer();
  try {
    assert.deepEqual(
      await runTwoRows(cwd, url, { concurrency: 1 }, true),
      ["finished", [[1, "summary"]]],
    );
    assert.deepEqual(
      await runTwoRows(cwd, url, { concurrency: 1, maxQueued: 0 }),
      ["full", []],
    );
  } finally {
    close();
  }
}

/** A response that is not JSON is the server's fault, and not the row's. */
async function checkMalformedResponses(cwd) {
  const server = createServer((_request, response) =>
    response.writeHead(200, { "content-type": "application/json" }).end("{")
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    const url = `http://127.0.0.1:${server.address().port}/v1`;
    assert.deepEqual(
      await runTwoRows(
        cwd,
        url,
        { maxDelay: 1, minDelay: 1, breaker: false },
      ),
      ["SyntaxError", []],
    );
  } finally {
    server.close().closeAllConnections();
  }
}

/** The disk fills up in the middle of a line, and the next run can still read the output. */
function checkFullDisk(cwd) {
  const script = `
    import { openLedger } from "./dist/ledger.js";
    const ledger = await openLedger("unread.jsonl", "full.out");
    try {
      for (let line = 1; line < 100; line++) {
        await ledger.record({ line }, { summary: "rope ".repeat(20) });
      }
    } catch ({ code }) {
      const next = await openLedger("unread.jsonl", "full.out");
      console.log(code, ledger.recorded > 0, next.recorded === ledger.recorded);
    }
  `;
  const command = 'ulimit -f 1 && exec "$0" --input-type=module --eval "$1"';
  assert.equal(
    run("sh", ["-c", command, process.execPath, script], { ...CAPTURE, cwd }),
    "EFBIG true true\n",
  );
}

/** @param {import("./run.js").Setting} setting */
export async function check(setting) {
  const cwd = installExample("enrich", setting);
  run("npm", ["run", "--silent", "build"], { cwd });
  await checkRefusals(cwd);
  await checkMalformedResponses(cwd);
  checkFullDisk(cwd);
  for (
    const scenario of [
      checkAlone,
      checkShared,
      checkInterrupted,
      checkThroughput,
    ]
  ) {
    const server = await startModelServer();
    try {
      await scenario(cwd, server);
      assertWithinQuotas(server);
    } finally {
      server.close();
    }
  }
}
