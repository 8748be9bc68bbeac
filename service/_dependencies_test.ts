import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import { sleep } from "../future/mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { eventsOf, Instant, Manual, slowService } from "../tests/_services.ts";
import { bad, boom, throwBoom } from "../tests/_support.ts";
import { createService, type Service, ServiceManager } from "./mod.ts";

/** A manager in which each service needs the one before it. */
function line(services: Service[]): ServiceManager {
  const dependencies = services.slice(1).map((service, i) =>
    [service, [services[i]!]] as const
  );
  const manager = new ServiceManager(services, { dependencies });
  manager.addListener({ failure() {} });
  return manager;
}

const states = (services: Service[]) =>
  services.map((service) => service.state()).join(" ");

Deno.test("dependencies order the starts and stops, and leave the rest together", async () => {
  const scheduler = new FakeScheduledExecutor();
  const [web, db, cache] = ["web", "db", "cache"].map((name) =>
    slowService(name, scheduler, 10, 10)
  );
  const manager = new ServiceManager([web!, db!, cache!], {
    dependencies: new Map([[web!, new Set([db!, cache!])]]),
    scheduler,
  });
  manager.startAsync();
  assertEquals(states([web!, db!, cache!]), "NEW STARTING STARTING");
  await scheduler.run(manager.awaitHealthy());
  manager.stopAsync();
  assertEquals(states([web!, db!, cache!]), "STOPPING RUNNING RUNNING");
  await scheduler.run(manager.awaitStopped());
  assertEquals([scheduler.now(), [...manager.startupTimes().values()]], [40, [
    10,
    10,
    10,
  ]]);
});

Deno.test("a service in between that has failed still holds up its dependencies", () => {
  const services = [new Instant(), new Instant(), new Manual()];
  const manager = line(services).startAsync();
  services[2]!.started();
  services[1]!.failed(boom);
  manager.stopAsync();
  assertEquals(states(services), "RUNNING FAILED STOPPING");
  services[2]!.stopped();
  assertEquals(states(services), "TERMINATED FAILED TERMINATED");
});

Deno.test("a service whose dependency fails never starts", async () => {
  const services = [
    createService({ start: throwBoom }),
    new Instant(),
    new Instant(),
  ];
  const events = eventsOf(services[2]!);
  const manager = line(services).startAsync();
  assertEquals(
    (await assertRejects(() => manager.awaitHealthy(), Error)).cause,
    boom,
  );
  await manager.awaitStopped();
  assertEquals(events, ["terminated<NEW"]);
});

Deno.test("a service never starts if a dependency has left RUNNING again", () => {
  const [brief, web] = [new Manual(), new Instant()];
  brief.doStart = () => (brief.started(), brief.stopped());
  const events = eventsOf(web);
  new ServiceManager([web, brief], { dependencies: [[web, [brief]]] })
    .startAsync();
  assertEquals(events, ["terminated<NEW"]);
});

Deno.test("a dependency that is started by hand does not start its dependents", () => {
  const services = [new Instant(), new Instant()];
  line(services);
  services[0]!.startAsync();
  assertEquals(states(services), "RUNNING NEW");
});

Deno.test("a cycle or a stranger is a TypeError that names the services", () => {
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) =>
    new Manual({ name })
  ) as [Manual, Manual, Manual, Manual];
  const make = (...dependencies: [Service, Service[]][]) => () =>
    new ServiceManager([a, b, c], { dependencies });
  assertThrows(
    make([a, [b]], [b, [c]], [c, [b]]),
    TypeError,
    'cycle, "b" needs "c" needs "b"',
  );
  assertThrows(make([b, [a]], [c, [b, c]]), TypeError, 'cycle, "c" needs "c"');
  assertThrows(
    make([a, [d]]),
    TypeError,
    '"d", needed by "a", is not in the manager',
  );
  assertThrows(make([d, [a]]), TypeError, '"d" is not in the manager');
  assertThrows(make([a, [bad(undefined)]]), TypeError, "undefined, needed by");
  assertThrows(make([a, bad(b)]), TypeError, "not iterable");
  assertThrows(make(bad(a)), TypeError, "not a pair");
});

Deno.test("a line of 100,000 services starts, stops and is called off", () => {
  const make = () => Array.from({ length: 100_000 }, () => new Instant());
  const manager = line(make());
  assertStringIncludes(`${manager.awaitStopped()}`, "and 99980 more");
  assert(manager.startAsync().isHealthy());
  assert(manager.stopAsync().awaitStopped().isDone());

  const doomed = make();
  doomed[0]!.doStart = throwBoom;
  assert(line(doomed).startAsync().awaitStopped().isDone());
});

const delay = fc.nat(4);
const plan = fc.record({
  needs: fc.array(fc.nat(), { maxLength: 3 }),
  place: fc.nat(9),
  start: delay,
  stop: delay,
  life: fc.option(fc.nat(12), { freq: 2 }),
  usesSignal: fc.boolean(),
  fails: fc.constantFrom("", "", "", "", "", "start", "run", "stop"),
});

Deno.test("on any graph, order holds, each started service stops once, and every wait settles", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(plan, { minLength: 1, maxLength: 8 }),
      fc.nat(20),
      fc.nat(),
      async (plans, stopAt, seed) => {
        const scheduler = new FakeScheduledExecutor({ seed });
        const needs = plans.map(({ needs }, i) =>
          i === 0 ? [] : needs.map((n) => n % i)
        );
        const dependsOn = (i: number, j: number): boolean =>
          needs[i]!.some((k) => k === j || dependsOn(k, j));
        const broken: string[] = [];
        const [started, stops] = [plans.map(() => 0), plans.map(() => 0)];

        const services: Service[] = plans.map((own, i) => {
          const step = async (
            phase: string,
            ms: number,
            signal?: AbortSignal,
          ) => {
            await sleep(ms, { scheduler, signal });
            if (own.fails === phase) throw boom;
          };
          const service = createService({
            async start({ signal }) {
              if (!needs[i]!.every((j) => services[j]!.isRunning())) {
                broken.push(`${i} started early`);
              }
              await step(
                "start",
                own.start,
                own.usesSignal ? signal : undefined,
              );
              started[i]!++;
            },
            run: ({ signal }) => step("run", own.life ?? Infinity, signal),
            stop: () => (stops[i]!++, step("stop", own.stop)),
          });
          service.addListener({
            stopping() {
              const active = (j: number) => /ING$/.test(services[j]!.state());
              if (plans.some((_, j) => dependsOn(j, i) && active(j))) {
                broken.push(`${i} stopped early`);
              }
            },
          });
          return service;
        });

        const shuffled = [...plans.keys()].sort((a, b) =>
          plans[a]!.place - plans[b]!.place
        );
        const manager = new ServiceManager(shuffled.map((i) => services[i]!), {
          dependencies: services.map((service, i) =>
            [service, needs[i]!.map((j) => services[j]!)] as const
          ),
          scheduler,
        });
        manager.addListener({ failure() {} });
        const waits = Promise.allSettled([
          manager.awaitHealthy(),
          manager.awaitStopped(),
          ...services.flatMap((
            service,
          ) => [service.awaitRunning(), service.awaitTerminated()]),
        ]);
        scheduler.schedule(() => manager.stopAsync(), stopAt);
        manager.startAsync();
        await scheduler.run(waits);
        assertEquals(broken, []);
        assertEquals(stops, started);
        assert(started.every((count) => count <= 1));
      },
    ),
    { seed: 1, numRuns: 1000 },
  ));
