// Runs files of `Deno.test` calls on Node and Bun. Their own runners fail any
// test that causes an unhandled rejection, and some of ours must.

import process from "node:process";

const tests = [];
globalThis.Deno = {
  test: (name, fn) => tests.push(fn ? { name, fn } : name),
};
for (const path of process.argv.slice(2)) await import(`./${path}`);

const count = { passed: 0, failed: 0, skipped: 0 };
for (const { name, fn, ignore } of tests) {
  if (ignore) {
    console.log(`Not on this runtime: ${name}`);
    count.skipped++;
    continue;
  }
  let timer;
  const overdue = new Promise((_, reject) => {
    timer = setTimeout(reject, 90_000, new Error("It took over 90 s"));
  });
  try {
    await Promise.race([fn(), overdue]);
    count.passed++;
  } catch (error) {
    console.error(`FAILED: ${name}\n`, error);
    count.failed++;
  } finally {
    clearTimeout(timer);
  }
}

console.log(
  `${count.passed} passed, ${count.failed} failed, ${count.skipped} skipped`,
);
if (count.failed > 0 || count.passed === 0) process.exit(1);

// A timer or a process that a test left behind would keep this one alive.
setTimeout(() => {
  console.error("The tests left something running");
  process.exit(1);
}, 10_000).unref();
