import process from "node:process";
import type { Packet } from "./_codec.ts";

/** Whether a child can lead a process group, which its own children then join. */
export const HAS_GROUPS: boolean = process.platform !== "win32";

/** A child process that runs a module's functions, as the pool sees it. */
export interface Child {
  /** Sends one packet, which it copies at once. If the child has died, `onExit` says so. */
  send(packet: Packet, onSent: () => void): void;
  /** Sets whether it keeps this process alive. It does at first. */
  keepAlive(on: boolean): void;
  /** Kills it and the programs that it has started. `onExit` follows. */
  kill(): void;
}

/** What a {@linkcode Child} reports, never synchronously. */
export interface ChildEvents {
  onMessage(packet: Packet): void;
  /** Called once, when it is gone. `how` reads like `exit code 3`. */
  onExit(how: string): void;
}

/**
 * Kills a child and its process group.
 *
 * @param pid The child's id. A child whose spawn failed has none, and Node would
 * then signal whatever number libuv left in its place.
 * @param kill Kills the child by its handle, and returns whether it was still
 * there. Until it is reaped, no other process or group can have its id.
 */
export function killWithGroup(
  pid: number | undefined,
  kill: () => boolean,
): void {
  try {
    if (pid && kill() && HAS_GROUPS) process.kill(-pid, "SIGKILL");
  } catch {
    // It has ended already, it leads no group, or it may not start programs.
  }
}

/** Says how a process ended. */
export function describeExit(
  code: number | null,
  signal: string | null,
): string {
  return signal ? `signal ${signal}` : `exit code ${code}`;
}
