// A time-limited proxy is a graph of views: one of its target, and one of each
// method and each object that the caller reaches from there.

import { SignalSource } from "../core/_signal_source.ts";
import {
  type AbstractFuture,
  INSPECT,
  observe,
  ownFuture,
  thenOf,
} from "../future/engine/mod.ts";
import { FluentFuture } from "../future/fluent_future.ts";
import {
  isData,
  isObject,
  isPromise,
  type Members,
  replaceWithin,
} from "./_data.ts";
import type { LateHandler, ProxyLimits } from "./_proxy_limits.ts";
import {
  memberRoute,
  replaces,
  resultRoute,
  rootRoute,
  type Route,
} from "./_route.ts";

type Method = (...args: unknown[]) => unknown;

/** What the views of one `newProxy` share. */
interface Graph {
  readonly limits: ProxyLimits;
  readonly target: object;
  /** The view of each object, so that `===` holds between proxies. */
  readonly views: WeakMap<object, View>;
  root?: View;
  /** Whether a call has returned a proxy, which an argument might now hold. */
  hasChains: boolean;
}

/** What the caller is given for a property. */
interface Member {
  readonly given: unknown;
  /** Set for an object, whose view other properties may share. */
  readonly shared?: { view: View; route: Route };
}

const viewOfProxy = new WeakMap<object, View>();

/** A proxy of `target` in which each wait has the limit of `limits`. */
export function createProxy(target: object, limits: ProxyLimits): object {
  const views = new WeakMap<object, View>();
  const graph: Graph = { limits, target, views, hasChains: false };
  graph.root = new View(graph, target, rootRoute(target));
  return graph.root.proxy;
}

// A `Proxy` must return a frozen target's own values, and so could not wrap its
// methods. Each proxy therefore has a blank object in its target's place.
function blankFor(target: object): object {
  // A bound function can be called with `new`, yet has no fixed `prototype`.
  const blank = typeof target === "function" ? function () {}.bind(null) : {};
  // `console.log` bypasses the traps.
  (blank as Members)[INSPECT] = () => target;
  return blank;
}

/** Whether a promise carries members of its own, as ky's has `json`. */
function hasExtras(promise: object): boolean {
  for (const _ in promise) return true;
  return false;
}

/** Whether the language calls the method at `key`, which then has no limit. */
function isProtocol(key: string | symbol): boolean {
  if (typeof key === "symbol") return key !== Symbol.asyncIterator;
  return key in Object.prototype || key === "toJSON";
}

/** The handler of one proxy. */
class View implements ProxyHandler<object> {
  readonly proxy: object;
  readonly #graph: Graph;
  readonly #target: object;
  /** For a method: the view that it was read from, and its key there. */
  readonly #owner: View | undefined;
  readonly #key: string | symbol | undefined;
  #route: Route;
  /** Keyed weakly by value, so that it keeps nothing that the target has dropped. */
  #members: WeakMap<object, Map<string | symbol, Member>> | undefined;
  /** `null` until it is first needed. */
  #onLateResult: LateHandler | null = null;
  /** Whether `Symbol.asyncIterator` gave it, as it does to `for await`. */
  #isLoopIterator = false;
  /** For a thenable: the latest wait for it. */
  #wait: AbstractFuture<unknown> | undefined;
  /** Whether that wait began with the call, and serves every `then`. */
  #isEager = false;

  constructor(
    graph: Graph,
    target: object,
    route: Route,
    owner?: View,
    key?: string | symbol,
  ) {
    this.#graph = graph;
    this.#target = target;
    this.#route = route;
    this.#owner = owner;
    this.#key = key;
    this.proxy = new Proxy(blankFor(target), this);
    viewOfProxy.set(this.proxy, this);
  }

  get(_: object, key: string | symbol): unknown {
    if (key === "then" && this === this.#graph.root) return undefined;
    // A getter runs on the target, which may have private fields.
    const value = (this.#target as Members)[key];
    if (!isObject(value)) {
      // This is how a task's stop, `toFuture` and the combinators cancel a thenable.
      const needsCancel = key === "cancel" && value === undefined &&
        this !== this.#graph.root && thenOf(this.#target);
      return needsCancel
        ? (...args: []) => !!this.#wait?.cancel(...args)
        : value;
    }
    const byKey = this.#members?.get(value);
    const known = byKey?.get(key);
    if (known?.shared) known.shared.view.#reachBy(known.shared.route);
    if (known) return known.given;
    const member = this.#wrap(key, value);
    if (!member) return value;
    this.#members ??= new WeakMap();
    this.#members.set(value, (byKey ?? new Map()).set(key, member));
    return member.given;
  }

  apply(_: object, receiver: unknown, args: unknown[]): unknown {
    const { limits } = this.#graph;
    const { name, chain } = this.#route;
    const owner = this.#owner;
    const withSignal = chain ? undefined : limits.withSignal;
    const source = withSignal ? new SignalSource() : chain?.source;
    const self = this.#thisFor(receiver);
    this.#unwrapEach(args);

    // The limit starts first, since it counts from the call, and the method may
    // ask how much time is left.
    const isLoopRead = owner && owner.#isLoopIterator && this.#key === "next";
    const iterator = isLoopRead ? owner.#target : undefined;
    const call = limits.start(name, this.#lateHandler(), source, iterator);
    let result: unknown;
    try {
      if (withSignal) args = withSignal(args, source!.signal, name);
      result = Reflect.apply(this.#target as Method, self, args);
      if (!isPromise(result)) {
        call.dismiss();
        const isPassed = !isObject(result) || isData(result);
        return isPassed ? result : this.#wrapResult(result as object, source);
      }
    } catch (error) {
      call.dismiss();
      throw error;
    }

    call.follow(result);
    // Whoever awaits `get(url).json()` learns of a failure of `get(url)` there.
    if (owner && owner.#isEager) observe(owner.#wait!);
    if (result instanceof FluentFuture) return FluentFuture.from(call.future);
    if (ownFuture(result) || !hasExtras(result)) return call.future;
    const route = resultRoute(this.#route, source);
    const view = new View(this.#graph, result, route);
    view.#wait = call.future;
    view.#isEager = true;
    return view.proxy;
  }

  construct(_: object, args: unknown[], newTarget: object): object {
    this.#unwrapEach(args);
    const type = this.#unwrap(newTarget) as Method;
    return Reflect.construct(this.#target as Method, args, type);
  }

  set(
    _: object,
    key: string | symbol,
    value: unknown,
    receiver: unknown,
  ): boolean {
    // An object that inherits from the proxy gets the property itself.
    const owner = this.#unwrap(receiver);
    return Reflect.set(this.#target, key, this.#unwrap(value), owner);
  }

  has(_: object, key: string | symbol): boolean {
    return key in this.#target;
  }

  deleteProperty(_: object, key: string | symbol): boolean {
    return Reflect.deleteProperty(this.#target, key);
  }

  ownKeys(): (string | symbol)[] {
    return Reflect.ownKeys(this.#target);
  }

  getPrototypeOf(): object | null {
    return Reflect.getPrototypeOf(this.#target);
  }

  setPrototypeOf(_: object, prototype: object | null): boolean {
    return Reflect.setPrototypeOf(this.#target, prototype);
  }

  // The next three keep the invariants of a `Proxy`, which may not report a fixed
  // property or a fixed set of keys that its blank object lacks.

  getOwnPropertyDescriptor(
    _: object,
    key: string | symbol,
  ): PropertyDescriptor | undefined {
    const property = Reflect.getOwnPropertyDescriptor(this.#target, key);
    return property && { ...property, configurable: true };
  }

  defineProperty(
    _: object,
    key: string | symbol,
    property: PropertyDescriptor,
  ): boolean {
    if (property.configurable === false) return false;
    if ("value" in property) property.value = this.#unwrap(property.value);
    return Reflect.defineProperty(this.#target, key, property);
  }

  preventExtensions(): boolean {
    return false;
  }

  /** The wrapper of the property `key`, or nothing if its `value` is passed on as it is. */
  #wrap(key: string | symbol, value: object): Member | undefined {
    const target = this.#target;
    const isRaw = key === "constructor" || key === "prototype" ||
      key === "__proto__";
    // Node keeps native handles under symbols, and aborts if one is a proxy.
    const isInternal = typeof key === "symbol" && typeof value !== "function";
    if (isRaw || isInternal || isData(value)) return undefined;
    const route = memberRoute(this.#route, key);
    if (typeof value !== "function") {
      const view = this.#viewOf(value, route);
      return { given: view.proxy, shared: { view, route } };
    }
    const { call, apply, bind } = Function.prototype;
    if (isProtocol(key)) return { given: bind.call(value, target) };
    // `call`, `apply` and `bind` should act on the proxy, not on the target.
    if (value === call || value === apply || value === bind) return undefined;
    const isWait = key === "then" || key === "catch" || key === "finally";
    if (isWait && thenOf(target)) {
      const given = (...args: []) => this.#await()[key as "then"](...args);
      return { given };
    }
    const { proxy } = new View(this.#graph, value, route, this, key);
    return { given: proxy };
  }

  #wrapResult(result: object, source: SignalSource | undefined): object {
    this.#graph.hasChains = true;
    const view = this.#viewOf(result, resultRoute(this.#route, source));
    if (this.#key === Symbol.asyncIterator) view.#isLoopIterator = true;
    return view.proxy;
  }

  /** Waits for the target, which is a thenable, within the limit. */
  #await(): AbstractFuture<unknown> {
    if (this.#isEager) return this.#wait!;
    const { name, chain } = this.#route;
    const { limits } = this.#graph;
    const call = limits.start(name, this.#lateHandler(), chain?.source);
    call.follow(this.#target as PromiseLike<unknown>, true);
    return this.#wait = call.future;
  }

  #lateHandler(): LateHandler {
    if (this.#onLateResult !== null) return this.#onLateResult;
    const { name } = this.#route;
    return this.#onLateResult = this.#graph.limits.lateHandler(name);
  }

  #viewOf(value: object, route: Route): View {
    const graph = this.#graph;
    // The root hides its `then`, which a builder that returns itself needs.
    if (value === graph.target && !thenOf(value)) return graph.root!;
    let view = graph.views.get(value);
    if (view) view.#reachBy(route);
    else graph.views.set(value, view = new View(graph, value, route));
    return view;
  }

  #reachBy(route: Route): void {
    if (this === this.#graph.root || !replaces(route, this.#route)) return;
    this.#route = route;
    this.#members = undefined;
    this.#onLateResult = null;
  }

  /** A method stays bound to its object, unless it is called on another proxy. */
  #thisFor(receiver: unknown): unknown {
    const owner = this.#owner;
    if (owner && receiver === owner.proxy) return owner.#target;
    const self = this.#unwrap(receiver);
    return owner && self === receiver ? owner.#target : self;
  }

  /** The object behind `value`. A proxy of another client keeps its limit. */
  #unwrap(value: unknown): unknown {
    const view = viewOfProxy.get(value as object);
    const isOurs = view && view.#graph.target === this.#graph.target;
    return isOurs ? view.#target : value;
  }

  /** Unwraps each argument, and the results of calls that one holds, as a batch does. */
  #unwrapEach(args: unknown[]): void {
    for (let i = 0; i < args.length; i++) {
      const arg = args[i];
      if (!isObject(arg)) continue;
      if (viewOfProxy.has(arg)) args[i] = this.#unwrap(arg);
      else if (this.#graph.hasChains) args[i] = this.#unwrapWithin(arg);
    }
  }

  #unwrapWithin(arg: object): object {
    return replaceWithin(arg, (value) => {
      const view = viewOfProxy.get(value);
      if (!view) return undefined;
      return view.#route.chain ? this.#unwrap(value) as object : value;
    });
  }
}
