// A throwaway PostgreSQL on loopback, for the test.

import { retry } from "@belay/concurrent";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  rmSync,
} from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import pg from "pg";

/** A server that is running, and a connection to it. */
export interface Postgres {
  url: string;
  admin: pg.Client;
  stop(): Promise<void>;
}

// Debian keeps these programs off the PATH.
function program(name: string): string {
  const root = "/usr/lib/postgresql";
  const versions = existsSync(root) ? readdirSync(root) : [];
  return versions.map((version) => join(root, version, "bin", name)).find(
    existsSync,
  ) ?? name;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Starts a server with an empty database. */
export async function startPostgres(): Promise<Postgres> {
  const cwd = mkdtempSync(join(tmpdir(), "postgres-"));
  // It refuses to run as root.
  const id = (flag: string) => Number(execFileSync("id", [flag, "postgres"]));
  const user = process.getuid?.() === 0
    ? { uid: id("-u"), gid: id("-g") }
    : undefined;
  if (user) chownSync(cwd, user.uid, user.gid);
  execFileSync(
    program("initdb"),
    ["-D.", "-Upostgres", "-Atrust", "--no-sync"],
    { cwd, ...user },
  );

  const port = await freePort();
  const server = spawn(program("postgres"), [
    "-D.",
    `-p${port}`,
    "-h127.0.0.1",
    "-k",
    "",
    "-F",
  ], { cwd, stdio: "ignore", ...user });
  const exited = once(server, "exit");
  async function stopServer(): Promise<void> {
    server.kill("SIGINT");
    await exited;
    rmSync(cwd, { recursive: true });
  }

  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  try {
    const admin = await retry(async () => {
      const client = new pg.Client(url);
      await client.connect();
      return client;
    }, { maxAttempts: 100, maxDelay: 200 });
    return { url, admin, stop: () => admin.end().finally(stopServer) };
  } catch (error) {
    await stopServer();
    throw error;
  }
}
