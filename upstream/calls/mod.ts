// A call makes attempts, runs the user's function in each, and tells the gate what
// came of it. Begin with `_call.ts`.

export { UpstreamCall } from "./_call.ts";
export { StreamCall } from "./_stream_call.ts";
