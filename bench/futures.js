// Workloads on futures. A contender loads its library and returns one operation.

import { expect, inStore, load, loadBluebird } from "./_library.js";

const increment = (n) => n + 1;

/** A promise of class `Type` with its `resolve`; Node 20 has no `withResolvers`. */
function deferred(Type) {
  let resolve;
  const promise = new Type((given) => void (resolve = given));
  return { promise, resolve };
}

async function belayChain(size) {
  const { SettableFuture, transform } = await load("mod");
  return async () => {
    const head = new SettableFuture();
    let tail = head;
    for (let i = 0; i < size; i++) tail = transform(tail, increment);
    head.set(0);
    expect(await tail, size);
  };
}

const thenChain = (Type, size) => async () => {
  const head = deferred(Type);
  let tail = head.promise;
  for (let i = 0; i < size; i++) tail = tail.then(increment);
  head.resolve(0);
  expect(await tail, size);
};

const promiseAll = (Type, size) => async () => {
  const inputs = [];
  const resolvers = [];
  for (let i = 0; i < size; i++) {
    inputs.push(new Type((resolve) => void resolvers.push(resolve)));
  }
  const all = Type.all(inputs);
  for (let i = 0; i < size; i++) resolvers[i](i);
  expect((await all)[size - 1], size - 1);
};

const awaitEach = (finished, size) => async () => {
  let sum = 0;
  for (let i = 0; i < size; i++) sum += await finished;
  expect(sum, size);
};

/** Uses many kinds of future, as a real program does before its hot loop. */
async function useEverything() {
  const belay = await load("mod");
  const limiter = new belay.SimpleTimeLimiter();
  for (let i = 0; i < 2000; i++) {
    const head = new belay.SettableFuture();
    const all = belay.allAsList([
      belay.transform(belay.withTimeout(head, 1000), (n) => `${n}`),
      belay.transformAsync(head, (n) => Promise.resolve(n)),
      belay.catching(
        belay.firstCompleted([head, belay.sleep(1000)]),
        Error,
        () => 0,
      ),
      belay.FluentFuture.from(limiter.callWithTimeout(() => head, 1000)),
    ]);
    head.set(i);
    await belay.transform(all, (list) => list.length).get();
  }
}

const chains = {
  Belay: belayChain,
  async Effect(size) {
    const { Deferred, Effect } = await import("effect");
    return async () => {
      const head = Deferred.makeUnsafe();
      let tail = Deferred.await(head);
      for (let i = 0; i < size; i++) tail = Effect.map(tail, increment);
      const result = Effect.runPromise(tail);
      Deferred.doneUnsafe(head, Effect.succeed(0));
      expect(await result, size);
    };
  },
  Bluebird: async (size) => thenChain(await loadBluebird(), size),
  native: (size) => thenChain(Promise, size),
};

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  chain: {
    title: "a chain of `transform`, built and awaited",
    targets: {
      "Effect": { Deno: 0.5 },
      "Bluebird": { Node: 0.8 },
      "native": { Deno: 1, Node: 3 },
    },
    contenders: chains,
  },
  chainInStore: {
    title: "a chain of `transform`, with an `AsyncLocalStorage` store",
    contenders: inStore(chains),
  },
  mixed: {
    title: "a chain of `transform`, after many other kinds of future",
    contenders: {
      Belay: (size) => useEverything().then(() => belayChain(size)),
      native: (size) => thenChain(Promise, size),
    },
  },
  fanIn: {
    title: "`allAsList` on settable futures",
    targets: { "native": 0.8 },
    contenders: {
      async Belay(size) {
        const { allAsList, SettableFuture } = await load("mod");
        return async () => {
          const inputs = [];
          for (let i = 0; i < size; i++) inputs.push(new SettableFuture());
          const all = allAsList(inputs);
          for (let i = 0; i < size; i++) inputs[i].set(i);
          expect((await all)[size - 1], size - 1);
        };
      },
      native: (size) => promiseAll(Promise, size),
      Bluebird: async (size) => promiseAll(await loadBluebird(), size),
    },
  },
  cancel: {
    title: "a chain of `transform`, cancelled at its tail",
    targets: { "Bluebird": 0.25 },
    contenders: {
      async Belay(size) {
        const { SettableFuture, transform } = await load("mod");
        return async () => {
          const head = new SettableFuture();
          const told = new Promise((resolve) => head.addListener(resolve));
          let tail = head;
          for (let i = 0; i < size; i++) tail = transform(tail, increment);
          tail.cancel();
          await told;
          expect(head.isCancelled(), true);
        };
      },
      async Bluebird(size) {
        const Bluebird = await loadBluebird();
        Bluebird.config({ cancellation: true });
        return async () => {
          const told = deferred(Promise);
          const head = new Bluebird((_resolve, _reject, onCancel) =>
            onCancel(told.resolve)
          );
          let tail = head;
          for (let i = 0; i < size; i++) tail = tail.then(increment);
          tail.cancel();
          await told.promise;
          expect(head.isCancelled(), true);
        };
      },
    },
  },
  await: {
    title: "awaiting a finished future",
    targets: { "Bluebird": 0.6 },
    contenders: {
      Belay: async (size) =>
        awaitEach((await load("mod")).immediateFuture(1), size),
      Bluebird: async (size) =>
        awaitEach((await loadBluebird()).resolve(1), size),
      native: (size) => awaitEach(Promise.resolve(1), size),
    },
  },
  listeners: {
    title: "`addListener` on one future",
    contenders: {
      async Belay(size) {
        const { SettableFuture } = await load("mod");
        return async () => {
          let calls = 0;
          const count = () => void calls++;
          const future = new SettableFuture();
          for (let i = 0; i < size; i++) future.addListener(count);
          future.set();
          await future;
          expect(calls, size);
        };
      },
      native: (size) => async () => {
        let calls = 0;
        const count = () => void calls++;
        const { promise, resolve } = deferred(Promise);
        for (let i = 0; i < size; i++) promise.then(count);
        resolve();
        await promise;
        expect(calls, size);
      },
    },
  },
};
