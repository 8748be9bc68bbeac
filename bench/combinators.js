// Workloads on the combinators of futures, beside native promises.

import { expect, sum } from "./_library.js";
import {
  abortAll,
  boom,
  fail,
  one,
  repeat,
  times,
  versus,
  work,
} from "./_pairs.js";

const next = (n) => Promise.resolve(n + 1);
const rethrow = (error) => Promise.reject(error);
const halfFail = (i) => i % 2 ? work() : fail();

/** Adds `size` steps to a pending `head`, and gives the last one. */
function chain(size, head, addStep) {
  let tail = head;
  for (let i = 0; i < size; i++) tail = addStep(tail);
  return tail;
}

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  transformAsync: versus("a chain of `transformAsync`", {
    async ours(size, { SettableFuture, transformAsync }) {
      const head = new SettableFuture();
      const tail = chain(size, head, (at) => transformAsync(at, next));
      head.set(0);
      expect(await tail, size);
    },
    peer: "native",
    theirs: async (size) =>
      expect(
        await chain(size, Promise.resolve(0), (at) => at.then(next)),
        size,
      ),
    target: 3,
  }),
  catching: versus(
    "a failure down a chain of `catchingAsync`, then `catching`",
    {
      async ours(size, { catching, catchingAsync, SettableFuture }) {
        const head = new SettableFuture();
        const tail = chain(
          size,
          head,
          (at) => catchingAsync(at, Error, rethrow),
        );
        const result = catching(tail, Error, one);
        head.setException(boom);
        expect(await result, 1);
      },
      peer: "native",
      theirs: async (size) =>
        expect(
          await chain(size, fail(), (at) => at.catch(rethrow)).catch(one),
          1,
        ),
    },
  ),
  fluent: versus("a chain of `FluentFuture`", {
    async ours(size, { FluentFuture }) {
      const head = FluentFuture.from(work());
      expect(await chain(size, head, (at) => at.transform(one)), 1);
    },
    peer: "native",
    theirs: async (size) =>
      expect(await chain(size, work(), (at) => at.then(one)), 1),
  }),
  cancelOn: versus("`cancelOn`, with one signal for many futures", {
    ours(size, { SettableFuture }) {
      const controller = new AbortController();
      const futures = times(
        size,
        () => new SettableFuture().cancelOn(controller.signal),
      );
      return abortAll(controller, futures);
    },
    peer: "one shared error",
    theirs(size) {
      const controller = new AbortController();
      const rejects = new Set();
      const promises = times(
        size,
        () => new Promise((_, reject) => rejects.add(reject)),
      );
      const { signal } = controller;
      signal.addEventListener(
        "abort",
        () => rejects.forEach((reject) => reject(signal.reason)),
      );
      return abortAll(controller, promises);
    },
    target: 5,
  }),
  whenAllComplete: versus("`whenAllComplete` on promises", {
    ours: async (size, { whenAllComplete }) =>
      expect(await whenAllComplete(times(size, work)).call(one), 1),
    peer: "Promise.allSettled",
    theirs: async (size) =>
      expect(await Promise.allSettled(times(size, work)).then(one), 1),
    target: 2,
  }),
  whenAllSucceed: versus("`whenAllSucceed` on promises", {
    ours: async (size, { whenAllSucceed }) =>
      expect(await whenAllSucceed(times(size, work)).call(one), 1),
    peer: "Promise.all",
    theirs: async (size) =>
      expect(await Promise.all(times(size, work)).then(one), 1),
  }),
  allAsList: versus("`allAsList` on promises", {
    ours: async (size, { allAsList }) =>
      expect(sum(await allAsList(times(size, work))), size),
    peer: "Promise.all",
    theirs: async (size) =>
      expect(sum(await Promise.all(times(size, work))), size),
  }),
  successfulAsList: versus(
    "`successfulAsList` on promises, of which half fail",
    {
      ours: async (size, { successfulAsList }) =>
        expect(sum(await successfulAsList(times(size, halfFail))), size / 2),
      size: 100,
      peer: "Promise.allSettled",
      async theirs(size) {
        const outcomes = await Promise.allSettled(times(size, halfFail));
        expect(sum(outcomes.map(({ value }) => value ?? null)), size / 2);
      },
    },
  ),
  firstCompleted: versus("`firstCompleted` of promises", {
    ours: async (size, { firstCompleted }) =>
      expect(await firstCompleted(times(size, work)), 1),
    peer: "Promise.race",
    theirs: async (size) => expect(await Promise.race(times(size, work)), 1),
  }),
  firstSuccessful: versus(
    "`firstSuccessful` of promises, of which all but the last fail",
    {
      ours: async (size, { firstSuccessful }) =>
        expect(await firstSuccessful([...times(size - 1, fail), work()]), 1),
      size: 100,
      peer: "Promise.any",
      theirs: async (size) =>
        expect(await Promise.any([...times(size - 1, fail), work()]), 1),
    },
  ),
  inCompletionOrder: versus("`inCompletionOrder` of promises", {
    ours: async (size, { inCompletionOrder }) =>
      expect(
        sum(await Promise.all(inCompletionOrder(times(size, work)))),
        size,
      ),
    peer: "a list of resolvers",
    async theirs(size) {
      const resolvers = [];
      const outputs = times(
        size,
        () => new Promise((resolve) => resolvers.push(resolve)),
      );
      let done = 0;
      for (const input of times(size, work)) {
        const pass = () => resolvers[done++](input);
        input.then(pass, pass);
      }
      expect(sum(await Promise.all(outputs)), size);
    },
  }),
  adapters: versus(
    "`toFuture`, `nonCancellationPropagating`, `lazyTransform` and `getUnchecked`",
    {
      ours: (
        size,
        { getUnchecked, lazyTransform, nonCancellationPropagating, toFuture },
      ) =>
        repeat(
          size,
          () =>
            getUnchecked(
              lazyTransform(nonCancellationPropagating(toFuture(work())), one),
            ),
        ),
      peer: "four native steps",
      theirs: (size) =>
        repeat(size, () => work().then().then().then(one).then()),
    },
  ),
  getChecked: versus("`getChecked` of a failed future", {
    ours: (size, { getChecked, immediateFailedFuture }) =>
      repeat(
        size,
        () => getChecked(immediateFailedFuture(boom), RangeError).catch(one),
      ),
    peer: "native",
    theirs: (size) =>
      repeat(size, () =>
        fail().catch((cause) => {
          throw new RangeError("It failed", { cause });
        }).catch(one)),
    size: 100,
  }),
  addCallback: versus("`addCallback`, and `getDone`", {
    async ours(size, { addCallback, getDone, SettableFuture }) {
      let total = 0;
      const future = new SettableFuture();
      const callback = {
        onSuccess: () => total += getDone(future),
        onFailure: one,
      };
      times(size, () => addCallback(future, callback));
      future.set(1);
      await future;
      expect(total, size);
    },
    peer: "native",
    async theirs(size) {
      let total = 0;
      const promise = work();
      const add = (value) => total += value;
      times(size, () => promise.then(add, one));
      await promise;
      expect(total, size);
    },
  }),
  submit: versus("`submit`, `submitAsync` and `ListenableFutureTask`", {
    async ours(
      size,
      { ListenableFutureTask, microtaskExecutor, submit, submitAsync },
    ) {
      await repeat(size, () => submit(one, microtaskExecutor()));
      await repeat(size, () => submitAsync(work, microtaskExecutor()));
      await repeat(size, () => {
        const task = ListenableFutureTask.create(work);
        task.run();
        return task;
      });
    },
    peer: "native",
    async theirs(size) {
      await repeat(size, () => Promise.resolve().then(one));
      await repeat(size, () => Promise.resolve().then(work));
      await repeat(size, () => new Promise((resolve) => resolve(work())));
    },
    size: 100,
  }),
  withTimeout: versus("`withTimeout`, and `get` with a `timeout`", {
    async ours(size, { toFuture, withTimeout }) {
      await repeat(size, () => withTimeout(work(), 1000));
      await repeat(size, () => toFuture(work()).get({ timeout: 1000 }));
    },
    peer: "p-timeout",
    from: "p-timeout",
    theirs: (size, { default: pTimeout }) =>
      repeat(
        2 * size,
        () => pTimeout(work(), { milliseconds: 1000, fallback: fail }),
      ),
    size: 100,
  }),
  sleepAborted: versus("sleeps that one signal aborts", {
    ours(size, { sleep }) {
      const controller = new AbortController();
      const sleeps = times(
        size,
        () => sleep(60_000, { signal: controller.signal }),
      );
      return abortAll(controller, sleeps);
    },
    peer: "timers in a set",
    theirs(size) {
      const controller = new AbortController();
      const stops = new Set();
      const sleeps = times(size, () =>
        new Promise((resolve, reject) => {
          const timer = setTimeout(resolve, 60_000);
          stops.add(
            () => (clearTimeout(timer), reject(controller.signal.reason)),
          );
        }));
      controller.signal.addEventListener(
        "abort",
        () => stops.forEach((stop) => stop()),
      );
      return abortAll(controller, sleeps);
    },
  }),
  schedules: versus(
    "`scheduleAsync` and the two periodic forms, set and cancelled",
    {
      ours(
        size,
        { scheduleAsync, scheduleAtFixedRate, scheduleWithFixedDelay },
      ) {
        for (
          const set of [
            scheduleAsync,
            scheduleAtFixedRate,
            scheduleWithFixedDelay,
          ]
        ) {
          for (const future of times(size, () => set(work, 60_000))) {
            expect(
              future.cancel(),
              true,
            );
          }
        }
      },
      peer: "setInterval",
      theirs(size) {
        for (let i = 0; i < 3; i++) {
          times(size, () => setInterval(work, 60_000)).forEach((timer) =>
            clearInterval(timer)
          );
        }
      },
    },
  ),
};
