import process from "node:process";
import {
  AbstractService,
  createService,
  type ScheduledExecutor,
  type Service,
  sleep,
} from "../mod.ts";

/** A service that the test moves by hand. */
export class Manual extends AbstractService {
  hooks: string[] = [];
  doStart() {
    this.hooks.push("doStart");
  }
  doStop() {
    this.hooks.push("doStop");
  }
  override doCancelStart() {
    this.hooks.push("doCancelStart");
  }
  started() {
    this.notifyStarted();
  }
  stopped() {
    this.notifyStopped();
  }
  failed(cause: unknown) {
    this.notifyFailed(cause);
  }
}

/** A service that starts and stops at once. */
export class Instant extends Manual {
  override doStart() {
    this.started();
  }
  override doStop() {
    this.stopped();
  }
}

/** A service that takes virtual time to start and to stop. */
export function slowService(
  name: string,
  scheduler: ScheduledExecutor,
  start: number,
  stop: number,
): Service {
  return createService({
    name,
    start: () => sleep(start, { scheduler }),
    stop: () => sleep(stop, { scheduler }),
  });
}

/** The service's events from now on. This takes charge of its failure. */
export function eventsOf(service: Service): string[] {
  const log: string[] = [];
  service.addListener({
    starting: () => log.push("starting"),
    running: () => log.push("running"),
    stopping: (from) => log.push(`stopping<${from}`),
    terminated: (from) => log.push(`terminated<${from}`),
    failed: (from) => log.push(`failed<${from}`),
  });
  return log;
}

/** Swaps the process's way to subscribe, so that no real signal is needed. */
export function fakeSignals(refused?: string) {
  const handlers = new Map<string, () => void>();
  const { on, off } = process;
  Object.assign(process, {
    on(name: string, handler: () => void) {
      if (name === refused) throw new Error(`Cannot listen for ${name}`);
      handlers.set(name, handler);
    },
    off: (name: string) => handlers.delete(name),
  });
  return {
    handlers,
    send: (name: string) => handlers.get(name)!(),
    [Symbol.dispose]: () => void Object.assign(process, { on, off }),
  };
}
