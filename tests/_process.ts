// Runs scripts as real processes, on the runtime that runs the tests.

import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { until } from "./_support.ts";

export const RUNTIME = "deno" in process.versions
  ? "deno"
  : "bun" in process.versions
  ? "bun"
  : "node";

export type Signal = "SIGHUP" | "SIGINT" | "SIGTERM" | "SIGKILL";

export interface ScriptOptions {
  args?: string[];
  /** Deno's flags. Default: all permissions. */
  deno?: string[];
  /** Flags of Node or Bun. */
  flags?: string[];
  env?: Record<string, string>;
  exposeGc?: boolean;
  /** Closes the pipe of stdout, and that of stderr, once it has carried this. */
  closeAfter?: RegExp;
  /** How many ms to wait after each chunk of its output, so that its pipes fill up. */
  readDelay?: number;
  /** Makes it the leader of a process group, and `kill` reach the whole group. */
  group?: boolean;
}

// Scripts take their packages from where the tests do: node_modules under
// `npm test`, and Deno's cache under `deno task test`.
const DENO_RUN = ["run", "--quiet", "--no-prompt"];
const FROM_CACHE = process.env.BELAY_NPM_ONLY
  ? []
  : ["--node-modules-dir=none"];

function launch(args: string[], { env, group = false }: ScriptOptions) {
  if (RUNTIME !== "deno") {
    const child = spawn(process.execPath, args, {
      env: { ...process.env, ...env },
      detached: group,
    });
    return {
      stdout: child.stdout,
      stderr: child.stderr,
      kill: (signal: Signal) =>
        void process.kill(group ? -child.pid! : child.pid!, signal),
      code: new Promise<number | null>((resolve) => child.on("exit", resolve)),
    };
  }
  // Deno's `node:child_process` would add permissions.
  const child = new Deno.Command(process.execPath, {
    args,
    env: { NO_COLOR: "1", ...env },
    detached: group,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  return {
    stdout: child.stdout,
    stderr: child.stderr,
    kill: (signal: Signal) =>
      group ? Deno.kill(-child.pid, signal) : child.kill(signal),
    code: child.status.then(({ code }) => code),
  };
}

/** Starts a script. Disposing kills it, and so do eight minutes. */
export function startScript(url: URL, options: ScriptOptions = {}) {
  const {
    args = [],
    deno = ["--allow-all", ...FROM_CACHE],
    flags = [],
    exposeGc,
    readDelay,
  } = options;
  const gc = RUNTIME === "deno" ? "--v8-flags=--expose-gc" : "--expose-gc";
  const child = launch([
    ...(RUNTIME === "deno" ? [...DENO_RUN, ...deno] : flags),
    ...(exposeGc ? [gc] : []),
    url.protocol === "file:" ? fileURLToPath(url) : url.href,
    ...args,
  ], options);
  const output = { stdout: "", stderr: "" };
  const streams = (["stdout", "stderr"] as const).map(async (name) => {
    const decoder = new TextDecoder();
    for await (const chunk of child[name] as Readable) {
      output[name] += decoder.decode(chunk, { stream: true });
      if (options.closeAfter?.test(output[name])) break;
      if (readDelay) await new Promise((go) => setTimeout(go, readDelay));
    }
  });
  let running = true;
  const guard = setTimeout(() => child.kill("SIGKILL"), 480_000);
  const code = child.code.finally(() => {
    running = false;
    clearTimeout(guard);
  });
  const ended = Promise.all([code, ...streams])
    .then(([code]) => ({ code, ...output }));
  return {
    ended,
    /** Fulfils once both pipes are closed. */
    closed: Promise.all(streams),
    kill: child.kill,
    /** Waits for `pattern` on stdout, and gives its first group. */
    async prints(pattern: RegExp): Promise<string> {
      await until(() => pattern.test(output.stdout));
      return pattern.exec(output.stdout)![1]!;
    },
    async [Symbol.asyncDispose]() {
      try {
        if (running) child.kill("SIGKILL");
      } catch {
        // It has ended, and that has yet to be heard of.
      }
      await ended;
    },
  };
}

/** Runs a script to its end. */
export function runScript(url: URL, options?: ScriptOptions) {
  return startScript(url, options).ended;
}

/** The message of each error that a runtime has printed, causes included. */
export function errorsIn(stderr: string): string[] {
  const heading =
    /^(?:In service .*?: |Caused by | *\[cause\]: )?\w*[eE]rror: (.*)$/gm;
  return [...stderr.matchAll(heading)].map(([, message]) => message!);
}

/** Whether the process runs. One that has died but not been reaped does not. */
export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" ||
      !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
