import { checkOptional } from "../core/_check.ts";
import { HookedService, HOOKS, type Hooks } from "./_hooked_service.ts";
import type {
  HookedServiceOptions,
  Service,
  ServiceContext,
} from "./service.ts";

/** The hooks of {@linkcode createService}. Each may return a promise. */
export interface CreateServiceOptions extends HookedServiceOptions {
  /**
   * Prepares the service, which becomes RUNNING when this hook has finished.
   */
  start?(context: ServiceContext): unknown;
  /**
   * The service's work. The service ends when this hook ends. Without this
   * hook, the service runs until it is stopped. A service that is stopped while
   * it starts never calls this hook.
   */
  run?(context: ServiceContext): unknown;
  /** Runs once if `start` succeeded, after `run` and before the clean-ups. */
  stop?(): unknown;
}

// It has this name because a service's default name is that of its class.
const Hooked = class Service extends HookedService {
  readonly #hooks: Hooks;

  constructor(options: CreateServiceOptions) {
    super(options);
    checkOptional("start", options.start, "function");
    checkOptional("run", options.run, "function");
    checkOptional("stop", options.stop, "function");
    this.#hooks = options;
  }

  [HOOKS](): Hooks {
    return this.#hooks;
  }
};

/**
 * Makes a service from up to three functions.
 *
 * A hook that throws or rejects fails the service, unless the error only says
 * that the hook's signal has aborted. The first error is the cause of the
 * failure. Later errors go to the error handler.
 *
 * The signal aborts when the service is asked to stop, when `run` ends, or when
 * `start` throws. The service then waits for each call that was given the signal,
 * such as a `retry` or a map, within that call's `grace`. Only then do the `stop`
 * hook and the clean-ups run.
 *
 * A service awaits a future that a hook returns, without cancelling it. Return
 * `future.cancelOn(signal)` if a stop should cancel it.
 *
 * A service whose `run` has thrown stays RUNNING, but is not ready, until its
 * clean-ups end or its `stopTimeout` passes. A wait that times out on it has
 * the error as its `cause`, and so has the `TimeoutError` of `stopTimeout`.
 *
 * A service may work on long after its signal has aborted. So
 * `ERR_STREAM_PREMATURE_CLOSE` counts as an abort only in an `AggregateError`
 * that also has the signal's reason.
 *
 * @example
 * ```ts
 * import { createService } from "@belay/concurrent/service";
 * import { assertEquals } from "@std/assert";
 *
 * const log: string[] = [];
 * const pool = createService({
 *   name: "pool",
 *   start({ defer }) {
 *     log.push("open");
 *     defer(() => log.push("close"));
 *   },
 * });
 * await pool.start();
 * await pool.stop();
 * assertEquals(log, ["open", "close"]);
 * ```
 *
 * @param options Its name, its hooks, and a limit on its stop.
 * @returns A NEW service.
 */
export function createService(options: CreateServiceOptions = {}): Service {
  return new Hooked(options);
}
