// Workloads on services, and on the fakes that have no peer.

import { once } from "node:events";
import { Agent, createServer, get } from "node:http";
import { expect, from50Callers, load } from "./_library.js";
import {
  boom,
  fail,
  repeat,
  times,
  untilAborted,
  versus,
  work,
} from "./_pairs.js";

/** Starts and stops `size` plugins of avvio, in order. */
async function avvioInOrder(size, { default: avvio }) {
  let steps = 0;
  const step = () => Promise.resolve(void steps++);
  const app = avvio();
  times(size, () => app.use((instance) => (instance.onClose(step), step())));
  await app.ready();
  await app.close();
  expect(steps, 2 * size);
}

/** Sends `size` requests to a server on loopback, from 50 connections. */
function requests(size, port) {
  const agent = new Agent({ keepAlive: true });
  return from50Callers(
    size,
    () =>
      new Promise((resolve, reject) =>
        get(
          { host: "127.0.0.1", port, agent },
          (response) =>
            response.resume().on(
              "end",
              () => resolve(response.statusCode / 200),
            ),
        ).on("error", reject)
      ),
  );
}

const respond = (_, response) => void response.end("ok");

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  runServices: versus("`runServices` on a chain of dependencies", {
    async ours(size, { createService, runServices, ServiceManager }) {
      const services = times(
        size,
        () => createService({ start: work, stop: work }),
      );
      const job = createService({ run: work });
      const dependencies = services.map((
        service,
        i,
      ) => [services[i + 1] ?? job, [service]]);
      const manager = new ServiceManager([...services, job], { dependencies });
      expect(
        (await runServices(manager, { until: job, signals: [] })).exitCode,
        0,
      );
    },
    peer: "avvio",
    from: "avvio",
    theirs: avvioInOrder,
    size: 100,
  }),
  runLoops: versus(
    "starting and stopping services that run until their signal aborts",
    {
      async ours(size, { createService, ServiceManager }) {
        const manager = new ServiceManager(
          times(size, () => createService({ run: untilAborted })),
        );
        await manager.startAsync().awaitHealthy();
        await manager.stopAsync().awaitStopped();
        expect(manager.servicesByState().get("TERMINATED").size, size);
      },
      peer: "a controller for each",
      async theirs(size) {
        const controllers = times(size, () => new AbortController());
        const loops = controllers.map(untilAborted);
        for (const controller of controllers) controller.abort();
        expect((await Promise.allSettled(loops)).length, size);
      },
      size: 100,
    },
  ),
  supervise: versus("restarts under `supervise`, in virtual time", {
    async ours(
      size,
      { createService, FakeScheduledExecutor, setErrorHandler, supervise },
    ) {
      setErrorHandler((error) => expect(error.cause ?? error, boom));
      const scheduler = new FakeScheduledExecutor();
      let starts = 0;
      const service = supervise(
        () => createService({ run: () => ++starts < size ? fail() : work() }),
        {
          scheduler,
          minDelay: 1,
          maxDelay: 1,
          maxRestarts: size,
        },
      );
      await scheduler.run(service.startAsync().awaitTerminated());
      expect(starts, size);
    },
    peer: "a loop on sinon's clock",
    from: "@sinonjs/fake-timers",
    async theirs(size, { default: { createClock } }) {
      const clock = createClock(0, 2 * size);
      let starts = 0;
      const loop = async () => {
        while (++starts < size) {
          await fail().catch(() =>
            new Promise((wake) => clock.setTimeout(wake, 1))
          );
        }
      };
      await Promise.all([loop(), clock.tickAsync(size)]);
      expect(starts, size);
    },
    size: 100,
  }),
  iterations: versus("iterations of a scheduled service, in virtual time", {
    async ours(size, { AbstractScheduledService, FakeScheduledExecutor }) {
      const scheduler = new FakeScheduledExecutor();
      let runs = 0;
      class Poller extends AbstractScheduledService {
        runOneIteration = () => Promise.resolve(runs++);
      }
      const poller = new Poller({ fixedDelay: 1, initialDelay: 1, scheduler })
        .startAsync();
      await scheduler.tickAsync(size);
      await poller.stop();
      expect(runs, size);
    },
    peer: "an interval on sinon's clock",
    from: "@sinonjs/fake-timers",
    async theirs(size, { default: { createClock } }) {
      const clock = createClock(0, 2 * size);
      let runs = 0;
      clock.setInterval(() => Promise.resolve(runs++), 1);
      await clock.tickAsync(size);
      expect(runs, size);
    },
    size: 100,
  }),
  health: versus("`healthHandler` over five services", {
    async ours(size, { createService, healthHandler, ServiceManager }) {
      const manager = new ServiceManager(times(5, () => createService()));
      await manager.startAsync().awaitHealthy();
      const handle = healthHandler(manager);
      const request = new Request("http://localhost/readyz");
      times(size, () => expect(handle(request).status, 200));
      await manager.stopAsync().awaitStopped();
    },
    peer: "a bare response",
    theirs(size) {
      const services = times(
        5,
        (i) => ({ name: `service ${i}`, state: "RUNNING" }),
      );
      const { url } = new Request("http://localhost/readyz");
      const handle = () =>
        new URL(url).pathname === "/readyz" && Response.json({ services });
      times(size, () => expect(handle().status, 200));
    },
    size: 100,
  }),
  httpService: {
    title: "requests to an `httpService`, with the client in the same process",
    size: 500,
    contenders: {
      async "Belay"(size) {
        const { httpService } = await load("service/http/mod");
        let port;
        await httpService(respond, {
          port: 0,
          host: "127.0.0.1",
          onListening: (address) => port = address.port,
        }).start();
        return requests(size, port);
      },
      async "node:http"(size) {
        const server = createServer(respond).listen(0, "127.0.0.1");
        await once(server, "listening");
        return requests(size, server.address().port);
      },
    },
  },
  fakeLimiter: versus("a call through `FakeTimeLimiter`", {
    ours(size, { FakeTimeLimiter }) {
      const limiter = new FakeTimeLimiter();
      return repeat(size, () => limiter.callWithTimeout(work, 1));
    },
    peer: "the bare call",
    theirs: (size) => repeat(size, work),
  }),
  explore: versus("runs of a test with one sleep under `explore`", {
    async ours(size, { explore, sleep }) {
      let runs = 0;
      await explore(
        (scheduler) =>
          scheduler.run(sleep(1, { scheduler }).then(() => runs++)),
        { runs: size, seed: 1 },
      );
      expect(runs, size);
    },
    peer: "a loop of sinon's clocks",
    from: "@sinonjs/fake-timers",
    async theirs(size, { default: { createClock } }) {
      let runs = 0;
      for (let i = 0; i < size; i++) {
        const clock = createClock();
        clock.setTimeout(() => runs++, 1);
        await clock.runAllAsync();
      }
      expect(runs, size);
    },
    size: 100,
  }),
};
