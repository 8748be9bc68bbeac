import { IllegalStateError } from "../core/errors.ts";
import { type ServiceFailure, statusOf } from "./_status.ts";
import type { Service, ServiceState } from "./service.ts";

const A_CALL = "a call of stop or stopAsync";

/** Follows the `until` service of a run, to tell whether it finished its work. */
export class Until {
  readonly service: Service;
  #hasStarted = false;
  /** What asked the service to stop. It is unset if the service finished anyway. */
  #stoppedBy: string | undefined;

  constructor(service: Service) {
    this.service = service;
  }

  /** Records a transition. `requestedBy` names the signal or abort behind the shutdown, if any. */
  observe(state: ServiceState, requestedBy: string | undefined): void {
    if (state === "STARTING") this.#hasStarted = true;
    if (state === "STOPPING") this.#stoppedBy = requestedBy ?? A_CALL;
    if (state !== "TERMINATED") return;
    const { hasFinished } = statusOf(this.service);
    // Its work ended by itself, so it does not matter who stopped it afterwards.
    if (hasFinished) this.#stoppedBy = undefined;
    else if (!this.#hasStarted) {
      this.#stoppedBy = requestedBy ??
        `${A_CALL}, or by the end of a dependency`;
    } else if (hasFinished === false) {
      // A supervisor whose instance was stopped directly ends without being STOPPING.
      this.#stoppedBy ??= A_CALL;
    }
  }

  /** The error of a service that has ended without finishing. */
  failure(): ServiceFailure | undefined {
    if (!this.#stoppedBy) return undefined;
    const message =
      `Service "${this.service.name}" did not finish: it was stopped by ${this.#stoppedBy}`;
    return { cause: new IllegalStateError(message) };
  }
}
