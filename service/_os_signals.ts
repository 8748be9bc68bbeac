import { SYSTEM } from "../core/system_scheduler.ts";

type Subscribe = (signal: string, handler: () => void) => unknown;

// Looked up, never imported, so that the entry loads in a browser.
interface Host {
  Deno?: { addSignalListener?: Subscribe; removeSignalListener?: Subscribe };
  process?: { on?: Subscribe; off?: Subscribe };
}

function listen(signal: string, handler: () => void): (() => void) | undefined {
  const { Deno: deno, process: node } = globalThis as unknown as Host;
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
 * keeps the process alive for them. Returns what undoes both.
 */
export function onOsSignals(
  signals: string[],
  handler: () => void,
): () => void {
  const removers = [...new Set(signals)]
    .flatMap((signal) => listen(signal, handler) ?? []);
  if (removers.length > 0) {
    // Signal handlers alone do not keep a process from exiting.
    const keepAlive = SYSTEM.schedule(() => {}, Number.MAX_SAFE_INTEGER);
    removers.push(() => keepAlive.cancel());
  }
  return () => removers.forEach((remove) => remove());
}
