import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

// Each script has a child, and notes both ids once it is ready for a signal.
const NOTE = 'echo $$ $! >> "${0%/*}/pids"';
const HANGS = `sleep 300 & ${NOTE}; wait`;
const IGNORES_SIGTERM = `trap "" TERM; ${HANGS}`;
const LEAVES_A_CHILD = `sleep 300 & ${NOTE}`;
const CLEANS_UP = `trap 'sleep 0.1; echo cleaned up >&2; exit' TERM; ${HANGS}`;

/** Starts the recipe on shell scripts, with `edit` applied to its code. */
function start(scripts, edit = (code) => code) {
  const folder = mkdtempSync("scripts-");
  const paths = scripts.map((script, i) => {
    writeFileSync(`${folder}/${i}.sh`, script);
    return `${folder}/${i}.sh`;
  });
  writeFileSync(`${folder}/main.js`, edit(readFileSync("command.js", "utf8")));
  const flags = process.versions.deno ? ["run", "--allow-all"] : [];
  const child = spawn(
    process.execPath,
    [...flags, `${folder}/main.js`, ...paths],
    { timeout: 120_000, killSignal: "SIGKILL" },
  );
  const pids = () =>
    existsSync(`${folder}/pids`)
      ? readFileSync(`${folder}/pids`, "utf8").match(/\d+/g) ?? []
      : [];
  // The scripts share its stderr, which an orphan would keep open.
  const outputs = Promise.all([text(child.stdout), text(child.stderr)]);
  async function end() {
    const [code] = await once(child, "exit");
    const orphans = pids().filter(isAlive);
    for (const pid of orphans) process.kill(Number(pid), "SIGKILL");
    const [stdout, stderr] = await outputs;
    return { code, stdout, stderr, orphans };
  }
  return { child, pids, ended: end() };
}

/** A process that has died but not been reaped is not alive. */
function isAlive(pid) {
  try {
    process.kill(Number(pid), 0);
    return process.platform !== "linux" ||
      !readFileSync(`/proc/${pid}/stat`, "utf8").includes(") Z ");
  } catch (error) {
    if (error.code !== "ESRCH" && error.code !== "ENOENT") throw error;
    return false;
  }
}

Deno.test("nine scripts that hang time out, and leave no orphan", async () => {
  const scripts = [HANGS, IGNORES_SIGTERM, LEAVES_A_CHILD];
  const { pids, ended } = start(
    [...scripts, ...scripts, ...scripts],
    (code) => code.replace("{ minutes: 1 }", "500"),
  );
  const { code, stderr, orphans } = await ended;
  assert.deepEqual([code, orphans], [1, []]);
  assert.equal(stderr.match(/\.sh: TimeoutError/g).length, 9, stderr);
  assert.ok(pids().length > 0);
});

Deno.test("SIGTERM lets the scripts clean up, starts no more, and leaves no orphan", async () => {
  const { child, pids, ended } = start(
    [CLEANS_UP, IGNORES_SIGTERM, LEAVES_A_CHILD, HANGS, HANGS],
  );
  while (pids().length < 8 && !(child.exitCode ?? child.signalCode)) {
    await sleep(10);
  }
  // After `child.kill`, Deno would give the signal in place of the exit code.
  process.kill(child.pid, "SIGTERM");
  assert.deepEqual(await ended, {
    code: 143,
    stdout: "",
    stderr: "cleaned up\n",
    orphans: [],
  });
  assert.equal(pids().length, 8);
});

Deno.test("a script that fails or is killed is an error, and the others' output is whole", async () => {
  const { code, stdout, stderr } = await start(
    ["exit 3", "kill $$", "yes é | head -n 50000"],
  ).ended;
  assert.deepEqual([code, stdout], [1, "é\n".repeat(50_000) + "\n"]);
  assert.match(stderr, /0\.sh: Error: Ended with 3/);
  assert.match(stderr, /1\.sh: Error: Ended with SIGTERM/);
});

Deno.test("a command that does not exist is an error of its item alone", async () => {
  const { code, stderr } = await start(
    ["", ""],
    (code) => code.replace('"sh"', '"./missing"'),
  ).ended;
  assert.equal(code, 1);
  assert.match(stderr, /^(.*\.sh: .*ENOENT.*\n){2}$/);
});
