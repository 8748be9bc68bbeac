// The retry loop, which `retry` and `Upstream` share.

export { type Policy, toPolicy } from "./_retry_policy.ts";
export {
  type Attempt,
  type Recipient,
  type RetriableCall,
  RetryLoop,
  type Verdict,
} from "./_retry_loop.ts";
