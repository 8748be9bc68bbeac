import { show } from "../core/_show.ts";
import { report } from "../core/error_handler.ts";

type Subscribe = (signal: string, handler: () => void) => unknown;

// Looked up, never imported, so that the entry loads in a browser.
interface Host {
  Deno?: { addSignalListener?: Subscribe; removeSignalListener?: Subscribe };
  process?: { on?: Subscribe; off?: Subscribe };
}

/** The signals of Linux, macOS, the BSDs and Windows. */
const KNOWN =
  /^SIG(ABRT|ALRM|BREAK|BUS|CH?LD|CONT|EMT|FPE|HUP|ILL|INFO|INT|IOT?|KILL|LOST|PIPE|POLL|PROF|PWR|QUIT|RTM(IN|AX)([+-]\d+)?|SEGV|STKFLT|STOP|SYS|TERM|TRAP|TSTP|TTIN|TTOU|URG|USR[12]|VTALRM|WINCH|XCPU|XFSZ)$/;

function listen(signal: string, handler: () => void): (() => void) | undefined {
  const { Deno: deno, process: node } = globalThis as unknown as Host;
  if (!KNOWN.test(signal)) {
    const message = `Cannot listen for ${
      show(signal)
    }: there is no such signal`;
    return void report(new TypeError(message));
  }
  try {
    if (deno?.addSignalListener) {
      deno.addSignalListener(signal, handler);
      return () => deno.removeSignalListener?.(signal, handler);
    }
    if (node?.on) {
      node.on(signal, handler);
      return () => node.off?.(signal, handler);
    }
  } catch {
    // The platform refuses this signal, as Windows does most. Try the others.
  }
}

/**
 * Calls `handler` on each of the OS `signals` that the platform allows, and
 * keeps the process alive for them. Returns a function that undoes both.
 */
export function onOsSignals(
  signals: readonly string[],
  handler: (signal: string) => void,
): () => void {
  const removers = [...new Set(signals)]
    .flatMap((signal) => listen(signal, () => handler(signal)) ?? []);
  // Signal handlers alone do not keep a process from exiting. An open
  // `MessageChannel` does, and fake timers cannot affect it. Only test
  // environments have no `MessageChannel`.
  if (removers.length > 0 && globalThis.MessageChannel) {
    const { port1, port2 } = new MessageChannel();
    (port1 as { onmessage?: unknown }).onmessage = () => {};
    removers.push(() => port1.close(), () => port2.close());
  }
  return () => removers.forEach((remove) => remove());
}
