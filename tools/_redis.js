// Throwaway Redis servers on loopback, for the matrix and the benchmarks.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/**
 * Waits until `condition` holds, for at most a minute.
 *
 * @param {() => unknown} condition
 */
export async function until(condition) {
  for (const end = Date.now() + 60_000; !await condition(); await sleep(10)) {
    if (Date.now() > end) throw new Error(`Still false: ${condition}`);
  }
}

/**
 * Starts a server that saves nothing, so that it is empty after a restart.
 *
 * @param {string[]} [flags]
 */
export async function startRedis(flags = []) {
  const cwd = mkdtempSync(join(tmpdir(), "redis-"));
  const port = await freePort();
  let child, exited;
  const server = {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** Runs redis-cli, and gives what it prints. */
    async cli(...args) {
      const all = ["-h", "127.0.0.1", "-p", port, ...args].map(String);
      const { stdout } = await promisify(execFile)("redis-cli", all, {
        timeout: 60_000,
      });
      return stdout.trim();
    },
    async start() {
      const args = [
        "--bind",
        "127.0.0.1",
        "--port",
        `${port}`,
        "--save",
        "",
        ...flags,
      ];
      child = spawn("redis-server", args, { cwd, stdio: "ignore" });
      exited = once(child, "exit");
      await until(async () =>
        await server.cli("PING").catch(() => {}) === "PONG"
      );
    },
    /** Stops the server's process for `ms`. Its connections stay open. */
    async freeze(ms) {
      child.kill("SIGSTOP");
      await sleep(ms);
      child.kill("SIGCONT");
    },
    async kill() {
      child.kill("SIGKILL");
      await exited;
    },
    async stop() {
      await server.kill();
      rmSync(cwd, { recursive: true });
    },
  };
  await server.start();
  return server;
}

/** Starts a Cluster of three masters. */
export async function startCluster() {
  const nodes = [];
  for (let i = 0; i < 3; i++) {
    nodes.push(
      await startRedis([
        "--cluster-enabled",
        "yes",
        "--cluster-port",
        `${await freePort()}`,
      ]),
    );
  }
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
  await nodes[0].cli("--cluster", "create", ...addresses, "--cluster-yes");
  for (const node of nodes) {
    await until(async () =>
      (await node.cli("CLUSTER", "INFO")).includes("cluster_state:ok")
    );
  }
  return { nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}
