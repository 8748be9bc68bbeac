import { HookedService, HOOKS, type Hooks } from "./_hooked_service.ts";
import type { HookedServiceOptions, ServiceContext } from "./service.ts";

/**
 * A service that needs code only to start and to stop. It follows the rules of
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
 * import { AbstractIdleService } from "@belay/concurrent/service";
 * import { assertEquals } from "@std/assert";
 *
 * class Cache extends AbstractIdleService {
 *   entries = new Map<string, number>();
 *   protected startUp() {
 *     this.entries.set("answer", 42);
 *   }
 *   protected shutDown() {
 *     this.entries.clear();
 *   }
 * }
 *
 * await using cache = new Cache();
 * await cache.start();
 * assertEquals(cache.entries.get("answer"), 42);
 * ```
 */
export abstract class AbstractIdleService extends HookedService {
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
  protected abstract startUp(context: ServiceContext): unknown;

  /** Runs once, if `startUp` succeeded. */
  protected abstract shutDown(): unknown;

  /** @ignore @internal */
  [HOOKS](): Hooks {
    return {
      start: (context) => this.startUp(context),
      stop: () => this.shutDown(),
    };
  }
}
