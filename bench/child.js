// What `preemptive.js` runs in child processes: as a module of functions, or,
// with an argument, as a bare echo over `child_process`.

import process from "node:process";

export const echo = (value) => value;

export function spin() {
  while (true);
}

if (process.argv.includes("bare")) {
  process.on("message", (message) => process.send(message));
}
