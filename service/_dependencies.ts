import { refuse, toArray } from "../core/_check.ts";
import { trampoline } from "../core/_trampoline.ts";
import { clip, show } from "../core/_show.ts";
import { guard } from "../core/error_handler.ts";
import type { Service, ServiceState } from "./service.ts";

/** Starts and stops single services. */
export interface Controls {
  start(service: Service): void;
  stop(service: Service): void;
}

interface Node {
  readonly service: Service;
  readonly needs: Node[];
  readonly neededBy: Node[];
  /** How many of `needs` have yet to be RUNNING. */
  unmet: number;
  /** How many of `neededBy` have not been released. */
  unreleased: number;
  ended: boolean;
}

/**
 * Wraps a manager's `Controls`, to start and stop in the order of dependencies.
 *
 * A service is *released* once it has ended and every service that needs it has
 * been released. A running service is stopped only when all of its dependents
 * are released. So if web needs cache and cache needs db, db outlives web even
 * when cache has failed.
 *
 * Each edge is visited a fixed number of times. Every cascade goes through
 * `trampoline`, so a long chain of dependencies does not overflow the stack.
 */
export class DependencyOrder implements Controls {
  readonly #nodes = new Map<Service, Node>();
  readonly #controls: Controls;
  /** The services that are to start or stop when their turn comes. */
  readonly #toStart = new Set<Node>();
  readonly #toStop = new Set<Node>();

  /** Throws `TypeError` for a cycle, or a service not among `services`. */
  constructor(
    services: readonly Service[],
    dependencies: Iterable<readonly [Service, Iterable<Service>]>,
    controls: Controls,
  ) {
    this.#controls = controls;
    for (const service of services) {
      this.#nodes.set(service, {
        service,
        needs: [],
        neededBy: [],
        unmet: 0,
        unreleased: 0,
        ended: false,
      });
    }
    for (const [i, entry] of toArray("dependencies", dependencies).entries()) {
      if (!Array.isArray(entry)) {
        const shown = (entry as Partial<Service> | undefined)?.name ?? entry;
        refuse(`dependencies[${i}]`, shown, "a pair, such as [web, [db]]");
      }
      const node = this.#find(entry[0], "");
      const { name } = node.service;
      for (const service of toArray<Service>(`needs of "${name}"`, entry[1])) {
        const need = this.#find(service, `, needed by "${name}",`);
        node.needs.push(need);
        node.unmet++;
        need.neededBy.push(node);
        need.unreleased++;
      }
    }
    refuseCycle([...this.#nodes.values()]);
  }

  /** Starts `service` once all of its dependencies are RUNNING. */
  start(service: Service): void {
    const node = this.#nodes.get(service)!;
    this.#toStart.add(node);
    this.#startIfReady(node);
  }

  /** Stops `service` once all of its dependents are released. */
  stop(service: Service): void {
    const node = this.#nodes.get(service)!;
    this.#toStop.add(node);
    // A NEW service is stopped at once, so that it cannot start later.
    if (node.unreleased === 0 || service.state() === "NEW") this.#stop(node);
  }

  /** Acts on a transition of `service` out of `from`. */
  observe(service: Service, from: ServiceState, to: ServiceState): void {
    const node = this.#nodes.get(service)!;
    if (to === "RUNNING") {
      for (const dependent of node.neededBy) {
        dependent.unmet--;
        trampoline(this.#startIfReady, dependent);
      }
    } else if (to !== "STARTING") {
      // Its dependents can no longer start. If it was STOPPING, they have been told so.
      if (from !== "STOPPING") {
        for (const other of node.neededBy) {
          trampoline(this.#cancelStart, other);
        }
      }
      // This comes after the loop, or a dependent that ends in it would release this node, and
      // the next lines would release it a second time.
      node.ended = to !== "STOPPING";
      if (node.ended && node.unreleased === 0) {
        trampoline(this.#release, node);
      }
    }
  }

  readonly #startIfReady = (node: Node): void => {
    if (node.unmet > 0 || !this.#toStart.delete(node)) return;
    if (node.needs.every((need) => need.service.isRunning())) {
      guard(() => this.#controls.start(node.service));
    }
  };

  /** Stops a service that has not started, since one that it needs is gone. */
  readonly #cancelStart = (node: Node): void => {
    if (node.service.state() === "NEW") this.#stop(node);
  };

  readonly #release = (node: Node): void => {
    for (const need of node.needs) {
      if (--need.unreleased > 0) continue;
      if (need.ended) trampoline(this.#release, need);
      else if (this.#toStop.has(need)) this.#stop(need);
    }
  };

  #stop(node: Node): void {
    guard(() => this.#controls.stop(node.service));
  }

  #find(service: Service, context: string): Node {
    const node = this.#nodes.get(service);
    if (node) return node;
    const name = show(service?.name ?? service);
    throw new TypeError(
      `Cannot accept dependencies: ${name}${context} is not in the manager`,
    );
  }
}

function refuseCycle(nodes: readonly Node[]): void {
  // Remove every node that could start. Each remaining node needs another
  // remaining node, so following those needs must lead into a cycle.
  const left = new Map(nodes.map((node) => [node, node.unmet]));
  const free = nodes.filter((node) => node.unmet === 0);
  for (const node of free) {
    left.delete(node);
    for (const dependent of node.neededBy) {
      const unmet = left.get(dependent)! - 1;
      left.set(dependent, unmet);
      if (unmet === 0) free.push(dependent);
    }
  }
  let [node] = left.keys();
  if (!node) return;
  const seen = new Set<Node>();
  for (; !seen.has(node); node = node.needs.find((need) => left.has(need))!) {
    seen.add(node);
  }
  const path = [...seen];
  const names = [...path.slice(path.indexOf(node)), node]
    .map(({ service }) => `"${service.name}"`).join(" needs ");
  throw new TypeError(
    `Cannot accept dependencies: they form a cycle, ${clip(names, 900)}`,
  );
}
