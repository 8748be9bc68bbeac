import { keepContext } from "../core/_async_context.ts";
import { show } from "../core/_show.ts";
import { notify } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { Service } from "./service.ts";

/** One line for a log, from {@linkcode runServices}. */
export interface RunServicesEvent {
  /** What happened, on one line. */
  message: string;
  /** The service that it happened to, if any. */
  service?: Service;
  /** The error that it is about, if any. */
  error?: unknown;
}

/** Logs a step or a transition, with the error that it is about. */
export type Log = (
  text: string,
  failure?: { cause: unknown },
  service?: Service,
) => void;

/** Turns what happens in a process into lines for its `onEvent`. */
export function createLog(
  onEvent: (event: RunServicesEvent) => void,
  clock: ScheduledExecutor,
): Log {
  const emit = keepContext((event: RunServicesEvent) => notify(onEvent, event));
  const began = clock.now();
  /** When each service last changed its state. */
  const changes = new Map<Service, number>();
  return (text, failure, service) => {
    if (service) {
      const now = clock.now();
      text += ` after ${Math.round(now - (changes.get(service) ?? began))} ms`;
      changes.set(service, now);
    }
    if (failure) text += `: ${show(failure.cause)}`;
    emit({
      message: text.replace(/\s*\n\s*/g, " "),
      ...service && { service },
      ...failure && { error: failure.cause },
    });
  };
}
