// A gateway that stays quick when one of its backends hangs.
// Run it with `npm start` or `deno task demo`. A copy of it needs
// `"unstable": ["no-legacy-abort"]` in its deno.json; docs/futures.md says why.

import {
  AbstractScheduledService,
  allAsList,
  catching,
  createService,
  type Service,
  type ServiceContext,
  ServiceManager,
  SimpleTimeLimiter,
  sleep,
  TimeoutError,
} from "@belay/concurrent";

const began = performance.now();
function log(text: string): void {
  console.log(
    `${(performance.now() - began).toFixed().padStart(5)} ms  ${text}`,
  );
}

// 1. A service is a name and a few hooks. What `start` opens, `defer` closes.
const urls = new Map<string, string>();
function httpService(name: string, handler: Deno.ServeHandler): Service {
  return createService({
    name,
    start({ defer }) {
      const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
      const server = Deno.serve(address, handler);
      defer(() => server.shutdown());
      urls.set(name, `http://127.0.0.1:${server.addr.port}/`);
    },
  });
}

function backend(name: string, reply: string, delay: number): Service {
  return httpService(name, async ({ signal }) => {
    try {
      await sleep(delay, { signal });
    } catch {
      log(`${name} sees its request close, and stops working on it`);
    }
    return new Response(reply);
  });
}

const prices = backend("prices", "89 EUR", 20);
const stock = backend("stock", "12 left", 40);
const reviews = backend("reviews", "5 stars", Infinity); // This one hangs.

// 2. An ordinary client. Its proxy limits each call, and aborts a late fetch.
class Client {
  async get(name: string, signal: AbortSignal | null = null): Promise<string> {
    return await (await fetch(urls.get(name)!, { signal })).text();
  }
}
const client = new SimpleTimeLimiter().newProxy(new Client(), 500, {
  withSignal: (
    [name, own],
    limit,
  ) => [name, own ? AbortSignal.any([own as AbortSignal, limit]) : limit],
});

// 3. A scheduled service keeps a cache of fallbacks fresh.
const cache = new Map<string, string>();
class CacheRefresher extends AbstractScheduledService {
  protected async runOneIteration({ signal }: ServiceContext): Promise<void> {
    cache.set("prices", await client.get("prices", signal));
    log("the cache is refreshed");
  }
}
const refresher = new CacheRefresher({ fixedRate: 400, initialDelay: 0 });

// 4. The gateway fans out. If its caller leaves, all three calls are cancelled.
const gateway = httpService("gateway", async ({ signal }) => {
  const parts = ["prices", "stock", "reviews"].map((name) =>
    catching(client.get(name), TimeoutError, (error) => {
      log(`${name} is late: ${error.message}`);
      return cache.get(name) ?? `no ${name} right now`;
    })
  );
  try {
    return Response.json(await allAsList(parts).cancelOn(signal));
  } catch (error) {
    if (!signal.aborted) throw error;
    return new Response(null, { status: 499 }); // Deno would log the error.
  }
});

// 5. The manager starts them in order, and stops them in the reverse order.
const backends = [prices, stock, reviews];
const manager = new ServiceManager([...backends, refresher, gateway], {
  dependencies: [[refresher, [prices]], [gateway, [...backends, refresher]]],
});
manager.addListener({
  healthy: () => log("all services are running"),
  stopped: () => log("all services have stopped"),
});

try {
  await manager.startAsync().awaitHealthy({ timeout: { seconds: 5 } });
  log("asking the gateway");
  const response = await fetch(urls.get("gateway")!);
  log(`the gateway replies ${await response.text()}`);
} finally {
  await manager.stopAsync().awaitStopped({ timeout: { seconds: 5 } });
}

console.log("\nStartup times:");
for (const [service, ms] of manager.startupTimes()) {
  console.log(`${ms.toFixed(1).padStart(7)} ms  ${service.name}`);
}
