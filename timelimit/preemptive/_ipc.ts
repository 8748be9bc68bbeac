// A child that is reached over the IPC channel of `node:child_process`.

import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import process from "node:process";
import { NativePromise } from "../../core/_host.ts";
import {
  type Child,
  type ChildEvents,
  describeExit,
  killWithGroup,
} from "./_child.ts";
import type { Packet } from "./_codec.ts";
import { inheritedEnvironment } from "./_inherit.ts";

/** The descriptor of a pipe that only ever closes. It follows the IPC channel. */
export const LIFELINE = 4;

/** The child's `send` and `listen`. */
export const IPC_SOURCE = `
const post = process.send.bind(process);
process.send = undefined; // The channel is not the module's to use.
const send = (packet) => post(packet, () => {});
const listen = (onPacket) => process.on("message", onPacket).on("disconnect", die);
`;

/** Starts this runtime with `args`. */
export function spawnWithIpc(
  args: string[],
  options: { detached: boolean; hasLifeline: boolean },
  events: ChildEvents,
): Child {
  const child = spawn(process.execPath, args, {
    stdio: [
      "ignore",
      "inherit",
      "inherit",
      "ipc",
      ...options.hasLifeline ? ["pipe" as const] : [],
    ],
    serialization: "advanced",
    detached: options.detached,
    env: inheritedEnvironment(process.env),
    windowsHide: true,
  });
  const lifeline = child.stdio?.[LIFELINE] as Socket | null | undefined;
  lifeline?.on("error", () => {}).unref();
  child.on("message", (message) => {
    // Under `--watch`, Node sends messages of its own.
    if (Array.isArray(message)) events.onMessage(message as Packet);
  });
  child.on("exit", (code, signal) => {
    lifeline?.destroy();
    if (child.connected) child.disconnect();
    // This lets the channel close first, for a test's sanitizer. `process.nextTick`
    // would not do, since Jest's fake timers replace it.
    NativePromise.resolve(describeExit(code, signal)).then(events.onExit);
  });
  child.on("error", (error) => {
    // With a pid it did start, and "exit" will tell the rest.
    if (child.pid === undefined) events.onExit(error.message);
  });
  return {
    send: (packet, onSent) => void child.send(packet, onSent),
    keepAlive(on) {
      child[on ? "ref" : "unref"]();
      child.channel?.[on ? "ref" : "unref"]?.();
    },
    kill: () => killWithGroup(child.pid, () => child.kill("SIGKILL")),
  };
}
