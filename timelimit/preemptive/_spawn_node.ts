// A child on Node and Bun, reached over their IPC channel.

import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import process from "node:process";
import { type Child, type ChildEvents, describeExit } from "./_child.ts";
import { childProgram } from "./_protocol.ts";

const TRANSPORT = `
import process from "node:process";
// Workers and forks that the module starts must not inherit this program.
process.execArgv.splice(process.execArgv.indexOf("--input-type=module"));
const post = process.send.bind(process);
process.send = undefined; // The channel is not the module's to use.
const send = (bytes) => post(Buffer.from(bytes).toString("base64"), () => {});
const listen = (onBytes) => process.on("message", (text) => onBytes(Buffer.from(text, "base64")));
process.on("disconnect", () => process.exit());
`;

// The flags that decide how modules load and what they may do. Others, such as
// --eval, --test or --inspect, would make the child something else.
const WITH_VALUE =
  /^(-r|-C|--(import|require|preload|conditions|(experimental-)?loader|allow-fs-\w+))$/;
const INHERITED =
  /^--((no-)?experimental-(?!test)|allow-|permission|(no-)?strip-types|enable-source-maps|max-old-space-size=|no-warnings|preserve-symlinks$)/;

/** The runtime flags, out of `flags`, that a child should have too. */
export function inheritedFlags(flags: readonly string[]): string[] {
  return flags.flatMap((flag, i) => {
    if (WITH_VALUE.test(flag)) return flags.slice(i, i + 2);
    const keep = WITH_VALUE.test(flag.split("=")[0]!) || INHERITED.test(flag);
    return keep ? [flag] : [];
  });
}

/** Starts a child that loads `specifier`. */
export function spawnNode(specifier: string, events: ChildEvents): Child {
  const child = spawn(process.execPath, [
    ...inheritedFlags(process.execArgv),
    "--input-type=module",
    "--eval",
    childProgram(specifier, TRANSPORT),
  ], {
    stdio: ["ignore", "inherit", "inherit", "ipc"],

    windowsHide: true,
  });
  child.on("message", (message) => {
    if (typeof message === "string") {
      events.onMessage(Buffer.from(message, "base64"));
    }
  });
  child.on("exit", (code, signal) => events.onExit(describeExit(code, signal)));
  child.on("error", (error) => {
    // With a pid it did start, and "exit" will tell the rest.
    if (child.pid === undefined) events.onExit(error.message);
  });
  return {
    send: (message) => void child.send(Buffer.from(message).toString("base64")),
    keepAlive(on) {
      child[on ? "ref" : "unref"]();
      child.channel?.[on ? "ref" : "unref"]?.();
    },
    kill: () => void child.kill("SIGKILL"),
  };
}
