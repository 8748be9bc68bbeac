// The two sides of a `SingleFlight`: the shared work, and each of its callers.

import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import { Deadline } from "../../core/_deadline.ts";
import { Link, LinkedList } from "../../core/_linked_list.ts";
import { originOf } from "../../core/_signal_origin.ts";
import { newContext } from "../../core/_task_context.ts";
import { nowOf, startTimer, type Timer } from "../../core/_timer.ts";
import { trampoline } from "../../core/_trampoline.ts";
import {
  type CallerRequest,
  inRequest,
  joinRequest,
  type RequestMember,
} from "../../core/_workerd_request.ts";
import { guard, report } from "../../core/error_handler.ts";
import type { Task } from "../../core/task.ts";
import {
  CallPromise,
  Job,
  type JobListener,
  type Settings,
  type SlotHolder,
  type Stop,
  type Timing,
  tracer,
} from "../engine/mod.ts";

/** The work that is in progress, by key. */
export type Flights<T> = Map<unknown, Flight<T>>;

/** One piece of shared work. It has no parent until its last caller leaves. */
class Flight<T> implements JobListener<T>, RequestMember, SlotHolder {
  readonly kind = "shared work";
  readonly role = "part";
  readonly name: string;
  /** The callers that will get its outcome. */
  readonly callers: LinkedList<FlightCaller<T>> = new LinkedList();
  /** The callers that came while it was stopping, and will start afresh. */
  readonly latecomers: LinkedList<FlightCaller<T>> = new LinkedList();
  readonly job: Job<T>;
  readonly request: CallerRequest | undefined = joinRequest(this);
  /** Whether its last caller has left, or it has failed or timed out. */
  isStopping = false;
  /** When it was abandoned, if its task has run on since. */
  abandonedAt: number | undefined;
  readonly pool: object = this;
  readonly #forget: () => void;
  #hasTaskEnded = false;
  /** The `orphanTimeout`. The work does not see it as a deadline. */
  #orphanLimit: Deadline | undefined;

  constructor(name: string, timing: Timing, forget: () => void) {
    this.name = name;
    this.#forget = forget;
    this.job = new Job(this, timing, undefined);
    // A flight has no slot. The lease only tells it when abandoned work has really ended.
    this.job.keepSlot(this);
  }

  /** Stops taking callers, and lets the latecomers start the next flight. */
  close(): void {
    this.request?.leave();
    this.#forget();
    for (let link; (link = this.latecomers.first);) link.value.rejoin();
  }

  /** Starts the `orphanTimeout` of `ms`, since the caller that started the work has left. */
  orphan(ms: number): void {
    if (ms === Infinity) return;
    this.job.startTimeout(
      ms,
      this.#orphanLimit = new Deadline(undefined),
      ", since its first caller left; it is started afresh, so raise orphanTimeout if it needs longer",
    );
  }

  onStop(stop: Stop): void {
    this.isStopping = true;
    this.#orphanLimit?.cancel();
    // The only limit of a flight's own is `orphanTimeout`, after which its callers start it afresh.
    if (stop.kind !== "timeout" || this.job.isStoppedByParent) return;
    report(stop.error);
    for (let link; (link = this.callers.first);) link.value.rejoin();
  }

  onEnd(value: T): void {
    this.#orphanLimit?.cancel();
    const stop = this.job.stopping?.stop;
    const isUnheard = this.callers.size === 0 && stop?.kind === "failure" &&
      !this.job.isStoppedByParent;
    if (isUnheard) report(stop.error);
    // Abandoned work may still be running, so the flight keeps its key. A new caller
    // then waits for that work, within a grace, and does not run beside it.
    const { abandon, clock } = this.job.timing;
    if (stop && abandon && !this.#hasTaskEnded) {
      this.abandonedAt = nowOf(clock);
    } else this.#forget();
    // The key is freed before the callers hear, and the latecomers start only after they have. A
    // latecomer's task runs at once, and could otherwise stop a caller whose outcome is decided.
    for (let link; (link = this.callers.first);) link.value.finish(stop, value);
    if (this.abandonedAt === undefined) trampoline(() => this.close());
  }

  onSlotFree(): void {
    this.#hasTaskEnded = true;
    if (this.abandonedAt !== undefined) trampoline(() => this.close());
  }

  /** On workerd the work ends with its request, so the remaining callers start it again. */
  onRequestEnded(): void {
    this.close();
    for (let link; (link = this.callers.first);) link.value.rejoin();
  }

  onRequestResumed(error: Error): void {
    this.job.abort(error);
  }
}

/** One call of `SingleFlight.run`. Its task is to wait for a flight. */
export class FlightCaller<T> implements JobListener<T>, RequestMember {
  readonly predatesWatch: boolean = !tracer;
  readonly #task: Task<T>;
  readonly #settings: Settings;
  readonly #key: unknown;
  readonly #flights: Flights<T>;
  readonly #orphanTimeout: number;
  #madeJob: Job<T> | undefined;
  readonly #outcome = new CallPromise<T>();
  readonly #context: AsyncContext = captureContext();
  readonly #request: CallerRequest | undefined = joinRequest(this);
  /** The flight that it waits for. */
  #flight: Flight<T> | undefined;
  /** Its place among that flight's callers. */
  readonly #link: Link<FlightCaller<T>> = new Link(this);
  /** The flight that it has started, if any. */
  #launched: Flight<T> | undefined;
  #graceTimer: Timer | undefined;

  constructor(
    task: Task<T>,
    settings: Settings,
    key: unknown,
    flights: Flights<T>,
    orphanTimeout: number,
  ) {
    this.#task = task;
    this.#settings = settings;
    this.#key = key;
    this.#flights = flights;
    this.#orphanTimeout = orphanTimeout;
  }

  /** Its job is made when first needed, so that many callers hold less memory. */
  get #job(): Job<T> {
    if (this.#madeJob) return this.#madeJob;
    const settings = this.#settings;
    const { signal, timeout } = settings;
    const job = this.#madeJob = new Job<T>(this, settings, originOf(signal));
    if (job.admit(signal, timeout)) job.begin(timeout);
    return job;
  }

  get kind(): string {
    return "single flight";
  }

  get role(): "call" {
    return "call";
  }

  get name(): string {
    return this.#settings.label ?? (this.#task.name || this.kind);
  }

  get waitingFor(): string | undefined {
    return this.#flight && "shared work";
  }

  start(): Promise<T> {
    const { signal, timeout } = this.#settings;
    const needsJob = signal || timeout !== Infinity || !this.predatesWatch;
    if (!needsJob || !this.#job.stopping) this.#join();
    return this.#outcome.promise;
  }

  /** Joins the flight of its key or starts one. A flight that is stopping is waited out. */
  #join(): void {
    const flight = this.#flights.get(this.#key);
    if (!flight) return runInContext(this.#context, () => this.#launch());
    const list = flight.isStopping ? flight.latecomers : flight.callers;
    this.#flight = flight;
    list.append(this.#link);
    if (!flight.isStopping) return;
    const { clock } = this.#settings;
    const { abandonedAt } = flight;
    const spent = abandonedAt === undefined ? 0 : nowOf(clock) - abandonedAt;
    const grace = Math.max(0, this.#settings.grace - spent);
    const endGrace = () => flight.close();
    guard(() =>
      this.#graceTimer = startTimer(clock, endGrace, grace, this.#job)
    );
  }

  #launch(): void {
    const flights = this.#flights;
    const key = this.#key;
    const name = this.#settings.label ?? (this.#task.name || "shared work");
    const flight: Flight<T> = new Flight(name, this.#settings, () => {
      if (flights.get(key) === flight) flights.delete(key);
    });
    flights.set(key, this.#launched = flight);
    this.#flight = flight;
    flight.callers.append(this.#link);
    flight.job.begin();
    flight.job.run(this.#task, newContext(flight.job));
  }

  /** Leaves its flight, and returns that flight if no other caller is left on it. */
  #leave(): Flight<T> | undefined {
    const flight = this.#flight;
    const link = this.#link;
    if (!flight) return undefined;
    const wasLast = link.list === flight.callers && flight.callers.size === 1;
    link.remove();
    this.#flight = undefined;
    return wasLast ? flight : undefined;
  }

  /** Joins or starts another flight, since the one that it waited for will have no result. */
  rejoin(): void {
    this.#leave();
    inRequest(this.#request, () => {
      // A caller that has been stopped ends its own task, in `onStop`.
      if (this.#job.stopping) return;
      this.#graceTimer?.cancel();
      this.#join();
    });
  }

  /** Its flight has ended: with `value`, unless there is a `stop`. */
  finish(stop: Stop | undefined, value: T): void {
    this.#leave();
    if (this.#request) this.#request.run(() => this.#endTask(stop, value));
    else this.#endTask(stop, value);
  }

  #endTask(stop: Stop | undefined, value: T): void {
    if (!stop && !this.#madeJob) return this.onEnd(value);
    if (this.#job.stopping) return;
    if (stop) this.#job.taskThrew(stop.error);
    else this.#job.taskReturned(value);
  }

  onStop(stop: Stop): void {
    const job = this.#job;
    if (job.state !== "running") return;
    this.#graceTimer?.cancel();
    const flight = this.#flight;
    const deserted = this.#leave();
    if (deserted) this.#stopFlight(deserted, stop);
    else if (flight === this.#launched) flight?.orphan(this.#orphanTimeout);
    job.taskEnded();
  }

  /** Stops a flight whose last caller this was, and waits for it as for a child. */
  #stopFlight(flight: Flight<T>, stop: Stop): void {
    flight.isStopping = true;
    if (!flight.request) return flight.job.moveUnder(this.#job);
    // On workerd, only the request that runs the work can stop it or wait for it.
    flight.request.run(() => flight.job.abort(stop.reason));
  }

  onEnd(value: T): void {
    this.#request?.leave();
    if (this.#madeJob) this.#outcome.give(this.#madeJob, value);
    else this.#outcome.fulfil(value);
  }

  onRequestEnded(): void {
    const deserted = this.#leave();
    if (!deserted) return;
    deserted.isStopping = true;
    inRequest(deserted.request, () => deserted.job.abort());
  }

  onRequestResumed(error: Error): void {
    this.#job.abort(error);
  }
}
