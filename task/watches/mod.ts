// How jobs are followed, for a watch and for a test in virtual time.

export { timeOf, type Trace, track } from "./_tracking.ts";
