import { checkFunction } from "../core/_check.ts";
import { Context } from "../core/_context.ts";
import { report } from "../core/error_handler.ts";
import { HookContext, isCausedBy, isObeying } from "./_hook_context.ts";
import { AbstractService } from "./abstract_service.ts";
import type { ServiceContext } from "./service.ts";

/** Key of the method through which a subclass gives its hooks. */
export const HOOKS: unique symbol = Symbol("hooks");

/** The three steps of a life. */
export interface Hooks {
  start?(context: ServiceContext): unknown;
  run?(context: ServiceContext): unknown;
  stop?(): unknown;
}

/**
 * The engine under `createService` and the three abstract classes.
 *
 * @ignore
 */
export abstract class HookedService extends AbstractService {
  /** It is there only while the hooks run. */
  #context: HookContext | undefined;
  #wake: ((value: void) => void) | undefined;
  readonly #errors: unknown[] = [];

  /** @internal */
  abstract [HOOKS](): Hooks;

  /** Runs the hooks. Not for overriding. */
  protected doStart(): void {
    this.#live(this[HOOKS]()).catch(report);
  }

  /** Aborts the hooks' signal. Not for overriding. */
  protected doStop(): void {
    Context.abort(this.#context!);
    this.#wake?.();
  }

  /** Aborts the hooks' signal. Not for overriding. */
  protected override doCancelStart(): void {
    this.doStop();
  }

  /** Ends it from the inside. It is TERMINATED once its clean-ups have run. */
  protected override notifyStopped(): void {
    if (this.#context) this.stopAsync();
    else super.notifyStopped();
  }

  /** Fails it from the inside. It is FAILED once its clean-ups have run. */
  protected override notifyFailed(cause: unknown): void {
    if (!this.#context) return super.notifyFailed(cause);
    this.#note(cause);
    this.doStop();
  }

  #note(error: unknown): void {
    if (this.#errors.push(error) > 1) report(error);
  }

  async #live(hooks: Hooks): Promise<void> {
    const errors = this.#errors;
    let cleanups: (() => unknown)[] | undefined = [];
    const context = this.#context = new HookContext((cleanup) => {
      checkFunction("cleanup", cleanup);
      if (cleanups) cleanups.push(cleanup);
      else (async () => await cleanup())().catch(report);
    });

    let started = false;
    try {
      await hooks.start?.(context);
      started = true;
      if (errors.length === 0) this.notifyStarted();
      if (this.isRunning() && errors.length === 0) {
        await (hooks.run
          ? hooks.run(context)
          : new Promise((wake) => this.#wake = wake));
      }
    } catch (error) {
      if (!isObeying(error, context.signal)) this.#note(error);
    }

    // However it ends, work that hangs on the signal must not outlive it.
    Context.abort(context);
    if (started && hooks.stop) cleanups.push(() => hooks.stop!());
    for (let next = cleanups.pop(); next; next = cleanups.pop()) {
      try {
        await next();
      } catch (error) {
        // Awaiting work that the signal ended is no failure; a fresh abort is.
        if (!isCausedBy(error, context.signal)) this.#note(error);
      }
    }
    cleanups = this.#context = undefined;

    if (errors.length > 0) super.notifyFailed(errors[0]);
    else super.notifyStopped();
  }
}
