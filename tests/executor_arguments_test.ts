// Each function of `future/` and `service/` that takes an executor or a scheduler
// refuses anything else at the call, and names the argument.

import { assertThrows } from "@std/assert";
import * as belay from "../mod.ts";
import { bad, never } from "./_support.ts";

const pending = () => new belay.SettableFuture<never>();
const fluent = () => belay.FluentFuture.from(pending());
const service = () => belay.createService();
const manager = () => new belay.ServiceManager([service()]);
const callback = { onSuccess() {}, onFailure() {} };

class Idle extends belay.AbstractIdleService {
  protected startUp() {}
  protected shutDown() {}
}

class Scheduled extends belay.AbstractScheduledService {
  protected runOneIteration() {}
}

const CALLS: Record<string, Record<string, (value: never) => unknown>> = {
  executor: {
    addCallback: (it) => belay.addCallback(pending(), callback, it),
    catching: (it) => belay.catching(pending(), Error, never, it),
    catchingAsync: (it) => belay.catchingAsync(pending(), Error, never, it),
    submit: (it) => belay.submit(never, it),
    submitAsync: (it) => belay.submitAsync(never, it),
    transform: (it) => belay.transform(pending(), never, it),
    transformAsync: (it) => belay.transformAsync(pending(), never, it),
    "FluentFuture.addCallback": (it) => fluent().addCallback(callback, it),
    "FluentFuture.catching": (it) => fluent().catching(Error, never, it),
    "FluentFuture.catchingAsync": (it) =>
      fluent().catchingAsync(Error, never, it),
    "FluentFuture.transform": (it) => fluent().transform(never, it),
    "FluentFuture.transformAsync": (it) => fluent().transformAsync(never, it),
    "FutureCombiner.call": (it) =>
      belay.whenAllSucceed([pending()]).call(never, it),
    "FutureCombiner.callAsync": (it) =>
      belay.whenAllSucceed([pending()]).callAsync(never, it),
    "FutureCombiner.run": (it) =>
      belay.whenAllComplete([pending()]).run(never, it),
    "ListenableFuture.addListener": (it) => pending().addListener(never, it),
    "Service.addListener": (it) => service().addListener({ running() {} }, it),
    "ServiceManager.addListener": (it) =>
      manager().addListener({ healthy() {} }, it),
  },
  scheduler: {
    createService: (scheduler) => belay.createService({ scheduler }),
    getChecked: (scheduler) =>
      belay.getChecked(pending(), Error, { scheduler }),
    runServices: (scheduler) =>
      belay.runServices(manager(), { scheduler, signals: [] }),
    scheduleAsync: (it) => belay.scheduleAsync(never, 1, it),
    scheduleAtFixedRate: (scheduler) =>
      belay.scheduleAtFixedRate(never, 1, { scheduler }),
    scheduleWithFixedDelay: (scheduler) =>
      belay.scheduleWithFixedDelay(never, 1, { scheduler }),
    sleep: (scheduler) => belay.sleep(1, { scheduler }),
    supervise: (scheduler) => belay.supervise(service, { scheduler }),
    withTimeout: (it) => belay.withTimeout(pending(), 1, it),
    "new AbstractIdleService": (scheduler) => new Idle({ scheduler }),
    "new AbstractScheduledService": (scheduler) =>
      new Scheduled({ fixedRate: 1, scheduler }),
    "new ServiceManager": (scheduler) =>
      new belay.ServiceManager([], { scheduler }),
    "FluentFuture.withTimeout": (it) => fluent().withTimeout(1, it),
    "Future.get": (scheduler) => pending().get({ scheduler }),
    "Service.awaitRunning": (scheduler) =>
      service().awaitRunning({ scheduler }),
    "Service.awaitTerminated": (scheduler) =>
      service().awaitTerminated({ scheduler }),
    "ServiceManager.awaitHealthy": (scheduler) =>
      manager().awaitHealthy({ scheduler }),
    "ServiceManager.awaitStopped": (scheduler) =>
      manager().awaitStopped({ scheduler }),
  },
};

for (const [argument, calls] of Object.entries(CALLS)) {
  for (const [name, call] of Object.entries(calls)) {
    Deno.test(`${name}() refuses a bad ${argument} at the call`, () => {
      for (const value of [5, {}, setTimeout]) {
        assertThrows(
          () => call(bad(value)),
          TypeError,
          `Cannot accept ${argument}`,
        );
      }
    });
  }
}
