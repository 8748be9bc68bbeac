import { workloads as futures } from "./futures.js";
import { workloads as tasks } from "./tasks.js";
import { workloads as time } from "./time.js";
import { workloads as upstream } from "./upstream.js";

/** Every workload, in the order of the table. */
export const workloads = { ...tasks, ...upstream, ...time, ...futures };
