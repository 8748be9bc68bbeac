// Quotas say when an attempt has its permits. `_quotas.ts` is the interface, which
// `_local_quotas.ts` implements for one process and `../redis/` for many.

export { LocalQuotas } from "./_local_quotas.ts";
export {
  CAP_FACTOR,
  type Charge,
  type Costs,
  type Hold,
  type NamedRate,
  NO_CHARGE,
  OPEN_QUOTAS,
  type QuotaHost,
  type Quotas,
  type Store,
} from "./_quotas.ts";
