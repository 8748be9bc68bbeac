import { assertEquals } from "@std/assert";
import { boom } from "../tests/_support.ts";
import { isCausedByAbort, isSurelyCausedByAbort } from "./_abort_errors.ts";

const reason = new Error("stop");
const error = (fields: object) =>
  Object.assign(new Error("aborted, canceled"), fields);
const prematureClose = error({ code: "ERR_STREAM_PREMATURE_CLOSE" });
class APIUserAbortError extends Error {}

Deno.test("isCausedByAbort() knows an abort by its kind or its cause, at any depth", () => {
  const aborted = [
    reason,
    error({ cause: error({ cause: reason }) }),
    error({ name: "AbortError" }),
    error({ name: "AbortError", code: "ERR_ABORTED", cause: {} }),
    error({ name: "CanceledError", code: "ERR_CANCELED" }),
    error({ cause: new APIUserAbortError() }),
    error({ code: "UND_ERR_ABORTED" }),
    new AggregateError([reason, new APIUserAbortError()]),
    prematureClose,
    new AggregateError([reason, prematureClose]),
  ];
  assertEquals(aborted.filter((each) => !isCausedByAbort(each, reason)), []);
});

Deno.test("isCausedByAbort() takes any other error for a failure, whatever its message", () => {
  const cyclic = error({});
  cyclic.cause = cyclic;
  const failures = [
    error({}),
    error({ name: "AbortError", cause: boom }),
    error({ code: "ECONNABORTED" }),
    error({ name: "TransactionCanceledException" }),
    error({ name: "TransactionAbortError" }),
    new AggregateError([reason, boom]),
    new AggregateError([reason, prematureClose, boom]),
    new AggregateError([]),
    cyclic,
    "AbortError",
    undefined,
    null,
  ];
  assertEquals(failures.filter((each) => isCausedByAbort(each, reason)), []);
});

Deno.test("isSurelyCausedByAbort() takes a premature close for an abort only beside the reason", () => {
  const cases: [unknown, boolean][] = [
    [new APIUserAbortError(), true],
    [new AggregateError([reason, prematureClose]), true],
    [new AggregateError([prematureClose, error({ cause: reason })]), true],
    [prematureClose, false],
    [error({ cause: prematureClose }), false],
    [new AggregateError([prematureClose, new APIUserAbortError()]), false],
    [new AggregateError([reason, prematureClose, boom]), false],
  ];
  assertEquals(
    cases.map(([each]) => isSurelyCausedByAbort(each, reason)),
    cases.map(([, expected]) => expected),
  );
});
