import { keepContext } from "../core/_async_context.ts";
import { show } from "../core/_show.ts";
import { notify } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { Service, ServiceState } from "./service.ts";

/** One line for a log, from {@linkcode runServices}. */
export interface RunServicesEvent {
  /** What happened, on one line. */
  message: string;
  /** The service that it happened to, if any. */
  service?: Service;
  /** The error that it is about, if any. */
  error?: unknown;
}

/** Turns what happens in a process into lines for its `onEvent`. */
export class EventLog {
  readonly #emit: (event: RunServicesEvent) => void;
  readonly #clock: ScheduledExecutor;
  readonly #began: number;
  /** When each service last changed its state. */
  readonly #last = new Map<Service, number>();

  constructor(
    onEvent: (event: RunServicesEvent) => void,
    clock: ScheduledExecutor,
  ) {
    this.#emit = keepContext((event) => notify(onEvent, event));
    this.#clock = clock;
    this.#began = clock.now();
  }

  /** Logs a step, and the error that it is about. */
  step(message: string, failure?: { cause: unknown }, service?: Service): void {
    const text = failure ? `${message}: ${show(failure.cause)}` : message;
    this.#emit({
      message: text.replace(/\s*[\r\n]\s*/g, " "),
      ...service && { service },
      ...failure && { error: failure.cause },
    });
  }

  /** Logs a transition, with the time that the service spent in its last state. */
  transition(service: Service, state: ServiceState): void {
    const now = this.#clock.now();
    const took = now - (this.#last.get(service) ?? this.#began);
    this.#last.set(service, now);
    this.step(
      `${service.name} is ${state} after ${Math.round(took)} ms`,
      state === "FAILED" ? { cause: service.failureCause() } : undefined,
      service,
    );
  }
}
