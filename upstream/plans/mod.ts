// Plans are the options of an upstream and of a call, checked and in milliseconds.

export {
  type CallPlan,
  checkKey,
  type Cost,
  toCallPlan,
  toCosts,
} from "./_call_plan.ts";
export { toUpstreamPlan, type UpstreamPlan } from "./_upstream_plan.ts";
