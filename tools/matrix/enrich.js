// The example of a batch keeps a server's quotas and loses no row: alone, across
// an outage and a Ctrl-C, and as three copies, across a restart of Redis.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { run } from "../_commands.js";
import { startRedis, until } from "../_redis.js";
import { QUOTAS, startModelServer } from "./_model_server.js";
import { installExample, startProgram } from "./_projects.js";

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
  const flags = Object.entries(QUOTAS).map(([flag, value]) =>
    `--${flag}=${value}`
  );
  const env = { OPENAI_BASE_URL: server.url, OPENAI_API_KEY: "none" };
  return {
    start: (...more) =>
      startProgram([
        "dist/main.js",
        `${name}.jsonl`,
        `${name}.out`,
        ...flags,
        ...more,
      ], { cwd, env }),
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

function assertPolite({ state: { seen, answered } }) {
  console.log("The server's answers:", seen);
  assert.equal(seen[429], 0);
  assert.ok(seen[400] > 0 && seen[500] > 0);
  assert.deepEqual(new Set(answered.values()), new Set([1]));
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

/** @param {import("./run.js").Setting} setting */
export async function check(setting) {
  const cwd = installExample("enrich", setting);
  run("npm", ["run", "--silent", "build"], { cwd });
  for (const scenario of [checkAlone, checkShared]) {
    const server = await startModelServer();
    try {
      await scenario(cwd, server);
      assertPolite(server);
    } finally {
      server.close();
    }
  }
}
