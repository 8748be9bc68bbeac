// The retry loop, which `retry` and `Upstream` share.

export { type Policy, toPolicy } from "./_retry_policy.ts";
export {
  type Attempt,
  type Attempts,
  type Recipient,
  RetryLoop,
  type Verdict,
} from "./_retry_loop.ts";
