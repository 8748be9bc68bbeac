import { HookedService, HOOKS, type Hooks } from "./_hooked_service.ts";
import type { HookedServiceOptions, ServiceContext } from "./service.ts";

/**
 * A service that is one long-running function. It follows the rules of
 * {@linkcode createService}.
 *
 * The class inherits {@linkcode AbstractService.prototype.start start},
 * {@linkcode AbstractService.prototype.stop stop},
 * {@linkcode AbstractService.prototype.state state},
 * {@linkcode AbstractService.prototype.name name} and the other members of
 * {@linkcode AbstractService}. Its constructor takes
 * {@linkcode ServiceOptions.name name} and
 * {@linkcode HookedServiceOptions.stopTimeout stopTimeout}.
 *
 * @example
 * ```ts
 * import {
 *   AbstractExecutionService,
 *   type ServiceContext,
 *   sleep,
 * } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * class Poller extends AbstractExecutionService {
 *   protected async run({ signal }: ServiceContext) {
 *     while (true) await sleep({ seconds: 1 }, { signal });
 *   }
 * }
 *
 * const poller = new Poller();
 * await poller.start();
 * assertEquals(await poller.stop(), "TERMINATED");
 * ```
 */
export abstract class AbstractExecutionService extends HookedService {
  /**
   * Makes a NEW service.
   *
   * @param options Its name, and a limit on its stop.
   */
  constructor(options?: HookedServiceOptions) {
    super(options);
  }

  /**
   * Prepares the service, which becomes RUNNING when this hook has finished.
   */
  protected startUp(_context: ServiceContext): unknown {
    return undefined;
  }

  /** The service's work, which should end when the signal aborts. */
  protected abstract run(context: ServiceContext): unknown;

  /** Runs once if `startUp` succeeded, after `run` has ended in any way. */
  protected shutDown(): unknown {
    return undefined;
  }

  /** @ignore @internal */
  [HOOKS](): Hooks {
    return {
      start: (context) => this.startUp(context),
      run: (context) => this.run(context),
      stop: () => this.shutDown(),
    };
  }
}
