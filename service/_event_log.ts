import { keepContext } from "../core/_async_context.ts";
import { oneLine, show } from "../core/_show.ts";
import { notify } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { shortName } from "./_list_services.ts";
import type { ServiceFailure } from "./_status.ts";
import type { Service, ServiceState } from "./service.ts";

/** One line for a log, from {@linkcode runServices}. */
export interface RunServicesEvent {
  /** What happened, on one line of at most 1,000 characters. */
  message: string;
  /** The service that it happened to, if any. */
  service?: Service;
  /** The error that it is about, if any. */
  error?: unknown;
}

const MAX_MESSAGE = 1000;

/** The log of a process. A line that is given a `failure` carries that error. */
export interface Log {
  /** Logs a step of the shutdown. */
  step(text: string, failure?: ServiceFailure): void;
  /** Logs that `service` has entered `state`, and how long it was in its previous state. */
  transition(
    service: Service,
    state: ServiceState,
    failure?: ServiceFailure,
  ): void;
}

/** Turns what happens in a process into lines for its `onEvent`. */
export function createLog(
  onEvent: (event: RunServicesEvent) => void,
  clock: ScheduledExecutor,
): Log {
  const emit = keepContext((event: RunServicesEvent) => notify(onEvent, event));
  const began = clock.now();
  /** The state that each service last entered, and when. */
  const changes = new Map<Service, { state: ServiceState; time: number }>();

  function write(
    text: string,
    failure?: ServiceFailure,
    service?: Service,
  ): void {
    if (failure) text += `: ${show(failure.cause)}`;
    emit({
      message: oneLine(text, MAX_MESSAGE),
      ...service && { service },
      ...failure && { error: failure.cause },
    });
  }

  return {
    step: write,
    transition(service, state, failure) {
      const last = changes.get(service);
      const time = clock.now();
      changes.set(service, { state, time });
      const ms = Math.round(time - (last?.time ?? began));
      const activity = last?.state.toLowerCase() ?? "waiting to start";
      const text = `${
        shortName(service)
      } is ${state} after ${ms} ms of ${activity}`;
      write(text, failure, service);
    },
  };
}
