import { show } from "../core/_show.ts";
import { report } from "../core/error_handler.ts";
import { findProcess, subscribe } from "./_process.ts";

/** The signals of Linux, macOS, the BSDs and Windows. */
const KNOWN =
  /^SIG(ABRT|ALRM|BREAK|BUS|CH?LD|CONT|EMT|FPE|HUP|ILL|INFO|INT|IOT?|KILL|LOST|PIPE|POLL|PROF|PWR|QUIT|RTM(IN|AX)([+-]\d+)?|SEGV|STKFLT|STOP|SYS|TERM|TRAP|TSTP|TTIN|TTOU|URG|USR[12]|VTALRM|WINCH|XCPU|XFSZ)$/;

// This goes through `process` on Deno too. Packages such as `signal-exit`, which
// execa uses, kill the process unless they see another listener there.
function listen(signal: string, handler: () => void): (() => void) | undefined {
  if (!KNOWN.test(signal)) {
    const message = `Cannot listen for ${
      show(signal)
    }: there is no such signal`;
    return void report(new TypeError(message));
  }
  try {
    const process = findProcess();
    return process && subscribe(process, signal, handler);
  } catch {
    // The platform refuses this signal, as Windows does most. Try the others.
  }
}

/**
 * Calls `handler` on each of the OS `signals` that the platform allows, and
 * keeps the process alive for them. Returns a function that undoes both, or
 * nothing if it listens for no signal.
 */
export function onOsSignals(
  signals: readonly string[],
  handler: (signal: string) => void,
): (() => void) | undefined {
  const removers = [...new Set(signals)]
    .flatMap((signal) => listen(signal, () => handler(signal)) ?? []);
  if (removers.length === 0) return undefined;
  // Signal handlers alone do not keep a process from exiting. An open
  // `MessageChannel` does, and fake timers cannot affect it. Only test
  // environments have no `MessageChannel`.
  if (globalThis.MessageChannel) {
    const { port1, port2 } = new MessageChannel();
    (port1 as { onmessage?: unknown }).onmessage = () => {};
    removers.push(() => port1.close(), () => port2.close());
  }
  return () => removers.forEach((remove) => remove());
}
