/** A child process that runs a module's functions, as the pool sees it. */
export interface Child {
  /** Sends one message. If the child has died, `onExit` says so. */
  send(message: Uint8Array, onSent: () => void): void;
  /** Sets whether it keeps this process alive. It does at first. */
  keepAlive(on: boolean): void;
  /** Kills it, wherever it is. `onExit` follows. */
  kill(): void;
}

/** What a {@linkcode Child} reports, never synchronously. */
export interface ChildEvents {
  onMessage(message: Uint8Array): void;
  /** Called once, when it is gone. `how` reads like `exit code 3`. */
  onExit(how: string): void;
}

/** Says how a process ended. */
export function describeExit(
  code: number | null,
  signal: string | null,
): string {
  return signal ? `signal ${signal}` : `exit code ${code}`;
}
