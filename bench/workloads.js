import { workloads as badDays } from "./bad_days.js";
import { workloads as combinators } from "./combinators.js";
import { workloads as lifecycles } from "./lifecycles.js";
import { workloads as futures } from "./futures.js";
import { workloads as tasks } from "./tasks.js";
import { workloads as time } from "./time.js";
import { workloads as upstream } from "./upstream.js";
import { workloads as virtualTime } from "./virtual_time.js";

/** Every workload, by the name that `npm run bench` takes. */
export const workloads = {
  ...tasks,
  ...upstream,
  ...time,
  ...virtualTime,
  ...futures,
  ...combinators,
  ...badDays,
  ...lifecycles,
};

// A row of the published table is known by its title alone.
const titles = Object.values(workloads).map(({ title }) => title);
const shared = titles.find((title, i) => titles.indexOf(title) !== i);
if (shared) {
  throw new Error(`Cannot tell two workloads apart: both are "${shared}"`);
}
