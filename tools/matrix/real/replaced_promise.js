// Replaces the global Promise with that of the package named, and then loads the library.

import process from "node:process";

const Native = Promise;
if (process.argv[2] === "bluebird") {
  globalThis.Promise = (await import("bluebird")).default;
} else await import("zone.js/node");
const { immediateFuture, lazyTransform, retry, sleep, transform } =
  await import("@belay/concurrent");

console.log(
  Promise !== Native,
  `${await Promise.all([
    transform(sleep(1), () => 1),
    lazyTransform(immediateFuture(1), (n) => n + 1).finally(() => {}),
    retry(() => Promise.resolve(3)),
  ])}`,
);
