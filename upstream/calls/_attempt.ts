import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import type { Link } from "../../core/_linked_list.ts";
import {
  type CallerRequest,
  inRequest,
  joinRequest,
  type RequestMember,
} from "../../core/_workerd_request.ts";
import { newContext, UNREAD } from "../../core/_task_context.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { TaskContext } from "../../core/task.ts";
import {
  Job,
  type JobListener,
  type SlotHolder,
  Stop,
} from "../../task/engine/mod.ts";
import type { Attempt, Recipient, Verdict } from "../../task/retries/mod.ts";
import {
  type Account,
  type Gate,
  lateError,
  type QueuedAttempt,
} from "../queues/mod.ts";
import type { AttemptRecord } from "../breaker/mod.ts";
import type { CallPlan } from "../plans/mod.ts";
import { ResponseError } from "../response_error.ts";
import { cancelBody, isFailedResponse, isResponse } from "./_responses.ts";
import { Turn } from "./_turn.ts";
import type { Charge, Costs } from "../quotas/mod.ts";
import type { UpstreamContext } from "../upstream_options.ts";

/** The call that an {@linkcode UpstreamAttempt} belongs to. */
export type AttemptOwner<T> = QueuedAttempt["call"] & {
  readonly name: string;
  readonly gate: Gate;
  readonly plan: CallPlan;
  /** Refuses the call if it has been drained. Gives whether it did. */
  refuseIfDrained(): boolean;
  /** Begins `attempt` and calls the user's function. Gives whether it could. */
  runTask(attempt: UpstreamAttempt<T>): boolean;
  /** Whether the running attempt waits for the reader of its stream. */
  readonly awaitsReader?: boolean;
  /** The running attempt has been stopped. */
  onAttemptStop?(): void;
};

/** One attempt: it waits for a turn, and then runs in a slot. */
export class UpstreamAttempt<T>
  implements
    Attempt<T>,
    JobListener<T>,
    QueuedAttempt,
    SlotHolder,
    RequestMember {
  readonly kind = "attempt";
  readonly role = "call";
  readonly call: AttemptOwner<T>;
  readonly job: Job<T>;
  readonly request: CallerRequest | undefined = joinRequest(this);
  arrival = 0;
  isAside = false;
  link: Link<QueuedAttempt> | undefined;
  givesUpAt = Number.MAX_VALUE;
  /** It is set when the attempt gets its turn. */
  turn: Turn | undefined;
  hasStarted = false;
  /** The response that it returned, if that counts as a failure. */
  failedResponse: (T & Response) | undefined;
  readonly #recipient: Recipient<T>;
  readonly #number: number;
  readonly #context: AsyncContext = captureContext();
  /** It is held from when the attempt asks for a turn until its work has ended. */
  #account: Account | undefined;
  #giveUpTimer: Timer | undefined;

  constructor(
    call: AttemptOwner<T>,
    parent: Job,
    number: number,
    recipient: Recipient<T>,
  ) {
    this.#recipient = recipient;
    this.call = call;
    this.#number = number;
    this.job = new Job(this, call.plan.settings, parent, call.gate);
    this.job.keepSlot(this);
  }

  /** What owns its slot, which the task engine calls a pool. */
  get pool(): Gate {
    return this.call.gate;
  }

  get priority(): number {
    return this.call.plan.priority;
  }

  get costs(): Costs {
    return this.call.plan.costs;
  }

  get name(): string {
    return this.call.name;
  }

  get detail(): string {
    return `attempt ${this.#number}`;
  }

  get waitingFor(): string | undefined {
    if (this.job.state !== "new") {
      return this.awaitsReader ? "its reader" : undefined;
    }
    // On workerd, an attempt that has its turn begins a little later, in its own request.
    return this.turn ? "a turn" : this.#account?.waitingFor;
  }

  get awaitsReader(): boolean {
    return !!this.call.awaitsReader && !this.isStopped;
  }

  get isStopped(): boolean {
    return !!this.job.stopping;
  }

  toString(): string {
    return `${this.job}`;
  }

  // Waiting for a turn.

  start(): this {
    const { gate, plan } = this.call;
    // An `attemptTimeout` of 0 stops it here, before it queues. Any other starts with its turn.
    if (this.job.admit(undefined, plan.policy.attemptTimeout)) {
      gate.enter(this, this.#account = gate.accounts.retain(plan.key));
    }
    return this;
  }

  // An attempt waits for at most half of the time that its call has left. One that started with
  // no time left would only add to the server's load.
  prepareToWait(): void {
    const { job } = this;
    if (this.call.waitsForReady || !job.deadline) return;
    const maxWait = job.deadline.timeToPlanBy() / 2;
    const giveUp = () => {
      if (!this.#account) return;
      const { waitingFor, pause } = this.#account;
      this.onRefused(
        lateError(this.call.gate.plan, maxWait, waitingFor, pause.cause),
      );
    };
    if (maxWait < Infinity) this.givesUpAt = this.#account!.now() + maxWait;
    try {
      this.#giveUpTimer = startTimer(job.timing.clock, giveUp, maxWait, job);
    } catch (error) {
      job.abort(error);
    }
  }

  onRefused(error: unknown): void {
    inRequest(this.request, () => this.job.stop(new Stop("refusal", error)));
  }

  // Running.

  onTurn(charge: Charge, record: AttemptRecord): void {
    const { gate, plan } = this.call;
    const turn = this.turn = new Turn(this.job, gate, plan, charge, record);
    inRequest(this.request, () =>
      runInContext(this.#context, () => {
        this.#giveUpTimer?.cancel();
        // The drain signal may have aborted without this call's listener having run yet.
        if (this.call.refuseIfDrained() || !this.call.runTask(this)) {
          turn.giveBack();
        }
      }));
  }

  /** Starts its time limit, and gives whether the user's function may be called. */
  begin(timeout: number): boolean {
    return this.hasStarted = this.job.begin(timeout);
  }

  /** What the user's function is given. Its signal is that of `source`. */
  newContext(source: TaskContext): UpstreamContext<string> {
    return newContext<UpstreamContext<string>>(source, {
      signal: UNREAD,
      attempt: this.#number,
      setCost: (cost) => this.turn!.setCost(cost),
    });
  }

  // Ending.

  get needsBackoff(): boolean {
    return !!this.turn?.needsBackoff;
  }

  /**
   * Whether a retry needs the budget, since the server may be in trouble. An attempt
   * that never got a turn gives no sign that the server works, so it needs the budget too. That
   * is one with an `attemptTimeout` of 0, or whose scheduler threw, since a refusal is not retried.
   */
  get retryNeedsBudget(): boolean {
    return !this.turn || this.turn.hasFailed;
  }

  isMisuse(error: unknown): boolean {
    return !!this.turn?.isCostError(error);
  }

  onStop(stop: Stop): void {
    this.#giveUpTimer?.cancel();
    this.#account?.leave(this);
    if (!this.hasStarted) return;
    this.turn!.onStop(stop);
    this.call.onAttemptStop?.();
  }

  failureIn(value: T): Stop | undefined {
    if (!isFailedResponse(value)) return undefined;
    const failure = new Stop("failure", new ResponseError(value));
    this.turn!.onStop(failure);
    this.failedResponse = value;
    return failure;
  }

  onVerdict(verdict: Verdict | undefined): void {
    if (this.hasStarted) this.turn!.onVerdict(verdict);
  }

  onEnd(value: T): void {
    // The call settles first. Reporting a success can run `onStateChange` and start other tasks,
    // and those could otherwise stop a call that already has its value.
    this.#recipient.give(this.job, value);
    if (!this.job.stopping) this.turn!.onSuccess();
  }

  onLateResult(value: T): void {
    const { onLateResult } = this.call.plan.settings;
    if (onLateResult) onLateResult(value);
    else if (isResponse(value)) cancelBody(value);
  }

  onSlotFree(): void {
    const account = this.#account;
    this.request?.leave();
    if (!account) return;
    this.#account = undefined;
    if (this.turn) account.freeSlot();
    this.call.gate.accounts.release(account);
  }

  onRequestEnded(): void {
    this.#account?.leave(this);
    this.onSlotFree();
  }

  onRequestResumed(error: Error): void {
    if (!this.hasStarted) this.onRefused(error);
  }
}
