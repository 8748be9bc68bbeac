// deno-lint-ignore-file no-explicit-any
// Runs a program that `tools/guava/Record.java` recorded on Guava.
//
// Each step holds an operation, what it returned, the callbacks that it caused
// and the state after it. In a state, `-` is pending, `x` cancelled, `X`
// cancelled with interruption and `!kind` failed. After a service or a manager
// come its two waits: `+` returns, `!` throws, `-` keeps waiting.

import * as lib from "../../mod.ts";
import { FakeScheduledExecutor } from "../../testing/mod.ts";

type Step = [operation: any[], returned: unknown, calls: string, state: string];
type Operations = Record<string, (...args: any[]) => unknown>;
interface Program {
  operations: Operations;
  state(): string;
}

class ErrorA extends Error {}
class ErrorB extends Error {}
const errorTypes: Record<string, any> = {
  A: ErrorA,
  B: ErrorB,
  timeout: lib.TimeoutError,
  cancelled: lib.CancellationError,
  illegal: lib.IllegalStateError,
  any: Error,
};
const error = (kind: string) => new errorTypes[kind]();
const kindOf = (e: unknown) =>
  Object.keys(errorTypes).find((kind) => e instanceof errorTypes[kind]);
const show = (v: unknown) =>
  v instanceof Error ? kindOf(v) : JSON.stringify(v ?? null);

function futureProgram(calls: string[]): Program {
  class Probe extends lib.AbstractFuture<unknown> {}
  const futures: any[] = [];
  const probes = new Set<number>();
  const queue: (() => void)[] = [];
  const clock = new FakeScheduledExecutor();
  const executors: any = {
    direct: lib.directExecutor(),
    queue: { execute: (task: any) => void queue.push(task) },
  };
  const all = (ids: number[]) => ids.map((id) => futures[id]);
  const add = (future: any) => void futures.push(future);

  /** A user function of the future about to be added: logs its call, then throws or returns. */
  function fn(behaviour: string, result?: number | null) {
    const id = futures.length;
    return (argument?: unknown) => {
      calls.push(`f${id}:${show(argument)}`);
      if (behaviour !== "ok") throw error(behaviour);
      return result == null ? 100 + id : futures[result];
    };
  }
  function task(behaviour: string, result?: number | null) {
    const call = fn(behaviour, result);
    return () => call();
  }
  const combine =
    (name: string) =>
    (ids: number[], f: string, result: number | null, on: string) =>
      add(
        (lib as any)[name](all(ids))[result === null ? "call" : "callAsync"](
          task(f, result),
          executors[on],
        ),
      );

  return {
    operations: {
      settable: () => void probes.add(futures.push(new Probe()) - 1),
      immediate: (kind, value) =>
        add(
          kind === "ok"
            ? lib.immediateFuture(value)
            : kind === "A"
            ? lib.immediateFailedFuture(error(kind))
            : lib.immediateCancelledFuture(),
        ),
      transform: (i, f, on) =>
        add(lib.transform(futures[i], fn(f), executors[on])),
      transformAsync: (i, f, r, on) =>
        add(lib.transformAsync(futures[i], fn(f, r), executors[on])),
      catching: (i, type, f, on) =>
        add(lib.catching(futures[i], errorTypes[type], fn(f), executors[on])),
      catchingAsync: (i, type, f, r, on) =>
        add(
          lib.catchingAsync(
            futures[i],
            errorTypes[type],
            fn(f, r),
            executors[on],
          ),
        ),
      allAsList: (ids) => add(lib.allAsList(all(ids))),
      successfulAsList: (ids) => add(lib.successfulAsList(all(ids))),
      whenAllComplete: combine("whenAllComplete"),
      whenAllSucceed: combine("whenAllSucceed"),
      nonCancellationPropagating: (i) =>
        add(lib.nonCancellationPropagating(futures[i])),
      inCompletionOrder: (ids) => lib.inCompletionOrder(all(ids)).forEach(add),
      withTimeout: (i, ms) => add(lib.withTimeout(futures[i], ms, clock)),
      submit: (f, on) => add(lib.submit(task(f), executors[on])),
      submitAsync: (f, r, on) =>
        add(lib.submitAsync(task(f, r), executors[on])),
      scheduleAsync: (f, r, ms) =>
        add(lib.scheduleAsync(task(f, r), ms, clock)),
      addCallback(i, name, on) {
        const log = (outcome: unknown) =>
          void calls.push(`${name}:${show(outcome)}`);
        lib.addCallback(
          futures[i],
          { onSuccess: log, onFailure: log },
          executors[on],
        );
      },
      set: (i, value) => futures[i].set(value),
      setException: (i, kind) => futures[i].setException(error(kind)),
      setFuture: (i, other) => futures[i].setFuture(futures[other]),
      cancel: (i, interrupt) => futures[i].cancel(interrupt),
      advance: (ms) => void clock.tick(ms),
      drain() {
        while (queue.length) queue.shift()!();
      },
    },
    state: () =>
      futures.map((future, id) => {
        if (!future.isDone()) return "-";
        if (future.isCancelled()) {
          return probes.has(id) && future.wasInterrupted() ? "X" : "x";
        }
        try {
          return show(lib.getDone(future));
        } catch (e) {
          return `!${kindOf((e as Error).cause)}`;
        }
      }).join(" "),
  };
}

function serviceProgram(calls: string[]): Program {
  const services: any[] = [];
  let manager: any;

  function addService(onStart: string, onStop: string) {
    const id = services.length;
    function hook(name: string, behaviour: string, finish: string) {
      calls.push(`h${id}:${name}`);
      if (behaviour === "finish") service[finish]();
      if (behaviour === "throw") throw error("A");
      if (behaviour === "fail") service.notifyFailed(error("B"));
    }
    const service: any = new (class extends lib.AbstractService {
      doStart = () => hook("doStart", onStart, "notifyStarted");
      doStop = () => hook("doStop", onStop, "notifyStopped");
      override doCancelStart = () => void calls.push(`h${id}:doCancelStart`);
    })();
    const log = (event: string) => void calls.push(`s${id}:${event}`);
    service.addListener({
      starting: () => log("starting"),
      running: () => log("running"),
      stopping: (from: string) => log(`stopping<${from}`),
      terminated: (from: string) => log(`terminated<${from}`),
      failed: (from: string, cause: unknown) =>
        log(`failed<${from}!${kindOf(cause)}`),
    }, lib.directExecutor());
    services.push(service);
  }

  /** What a wait would do now: "+" return, "!" throw, "-" keep waiting. */
  function poll(wait: any): string {
    if (wait.cancel()) return "-";
    try {
      lib.getDone(wait);
      return "+";
    } catch (e) {
      return kindOf((e as Error).cause) === "illegal" ? "!" : "?";
    }
  }

  return {
    operations: {
      service: addService,
      manager(stopOnFailure) {
        manager = new lib.ServiceManager(services);
        manager.addListener({
          healthy: () => void calls.push("m:healthy"),
          stopped: () => void calls.push("m:stopped"),
          failure(service: unknown) {
            calls.push(`m:failure${services.indexOf(service)}`);
            if (stopOnFailure) manager.stopAsync();
          },
        }, lib.directExecutor());
      },
      startAll: () => void manager.startAsync(),
      stopAll: () => void manager.stopAsync(),
      startAsync: (i) => void services[i].startAsync(),
      stopAsync: (i) => void services[i].stopAsync(),
      notifyStarted: (i) => void services[i].notifyStarted(),
      notifyStopped: (i) => void services[i].notifyStopped(),
      notifyFailed: (i) => void services[i].notifyFailed(error("B")),
    },
    state() {
      const parts = services.map((s) =>
        s.state() + poll(s.awaitRunning()) + poll(s.awaitTerminated())
      );
      if (manager) {
        parts.push(
          manager.isHealthy() + poll(manager.awaitHealthy()) +
            poll(manager.awaitStopped()),
        );
      }
      return parts.join(" ");
    },
  };
}

/** The first step at which the project and Guava differ, described; undefined if none does. */
export function firstDifference(
  kind: string,
  steps: Step[],
): string | undefined {
  const calls: string[] = [];
  const program = kind === "futures"
    ? futureProgram(calls)
    : serviceProgram(calls);
  const owner = (call: string) => call.split(":")[0]!;
  for (const [index, [[name, ...args], ...expected]] of steps.entries()) {
    let returned;
    try {
      returned = program.operations[name]!(...args) ?? null;
    } catch (e) {
      returned = kindOf(e) === "illegal" ? "illegal" : `threw ${e}`;
    }
    const made = calls.splice(0).sort((a, b) =>
      +(owner(a) > owner(b)) - +(owner(a) < owner(b))
    );
    const actual = JSON.stringify([returned, made.join(" "), program.state()]);
    if (actual === JSON.stringify(expected)) continue;
    const history = steps.slice(0, index + 1).map(([operation]) =>
      JSON.stringify(operation)
    ).join(" ");
    return `${history}\n  Guava:   ${
      JSON.stringify(expected)
    }\n  project: ${actual}`;
  }
}
