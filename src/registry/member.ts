import type { Limits } from '../cache/cache';
import { badReturn } from '../flight/callbacks';
import { LoadingCache } from '../flight/loading-cache';
import type { ObservableClass } from '../flight/observable';
import { cluster, type Options, type Policy, type ResultKind } from '../flight/policy';
import { firstDifference, type Key } from '../keys/key';
import { signalsIn, withoutSignals } from '../keys/signals';
import { keyOf } from '../keys/tokenize';
import { Meter } from '../observe/meter';
import { MemokitError } from '../support/errors';
import { InstanceMap } from '../support/instance-map';
import { shared } from '../support/shared';
import { ignore, isFunction, isObject, type Method } from '../support/values';
import { list } from './definitions';
import { type Given, parseOptions } from './options';

const DEFAULT_MAX = 10_000;

/** Held weakly, so that classes and functions made at run time stay collectable. */
export const allMembers = shared('members', new Set<WeakRef<Member>>());
const deadMembers = new FinalizationRegistry<WeakRef<Member>>((ref) => allMembers.delete(ref));

/** `memokit/request` sets `current`, which returns an object that lives as long as the request. */
export const requests = shared('requests', { current: undefined as (() => object | undefined) | undefined });

function isAsyncFunction(method: Method): boolean {
  return Reflect.get(method, Symbol.toStringTag) === 'AsyncFunction';
}

/** The definition of one decorated member or wrapped function, with its caches. */
export class Member implements Policy {
  readonly given: Readonly<Given>;
  readonly options: Options;
  readonly method: Method;
  readonly meter: Meter;
  private readonly limits: Limits;
  kind: ResultKind | undefined = undefined;
  Observable: ObservableClass | undefined = undefined;
  readonly caches = new InstanceMap<LoadingCache>();
  readonly requestCaches = new InstanceMap<WeakMap<object, LoadingCache>>();
  /** A getter without options keeps bare values here, in place of a cache for each instance. */
  readonly values = new InstanceMap<unknown>();
  /** The instances whose bare value is being computed. An invalidation blanks its own. */
  readonly reading: unknown[] = [];
  /** The prototype or class that declares the member. */
  home: object | undefined = undefined;
  /** Finds `home` from an instance, which standard decorators need. */
  locate: (self: object) => void = ignore;
  /** A @Dedupe that feeds a tagged @Memoize: it must not hand on a run from before an invalidation. */
  feedsTags = false;
  private warned = false;

  /** `property` is undefined for a plain function. */
  constructor(
    readonly memoizes: boolean,
    readonly property: string | symbol | undefined,
    readonly isGetter: boolean,
    label: string,
    method: Method,
    given: unknown,
  ) {
    const options = isFunction(given) ? { key: given } : given === undefined ? {} : given;
    this.options = parseOptions(label, options, memoizes);
    this.given = Object.freeze({ ...(options as Given) });
    const { scope, max = DEFAULT_MAX, lru } = this.options;
    this.meter = new Meter((this.given.name as string | undefined) ?? label);
    this.limits = { max, lru, meter: this.meter };
    this.method =
      scope === 'cluster'
        ? async function (this: unknown, ...args: unknown[]): Promise<unknown> {
            return method.apply(this, args);
          }
        : method;
    if (isAsyncFunction(this.method)) this.kind = 'promise';
    const ref = new WeakRef(this);
    allMembers.add(ref);
    deadMembers.register(this, ref);
  }

  keyFor(self: unknown, args: unknown[]): Key {
    const { key, scope } = this.options;
    if (!key) return keyOf(args, scope === 'cluster');
    const picked = key.apply(self, args);
    // A list such as [url, options] is made of arguments, so their signals are left out here too.
    return keyOf(
      [Array.isArray(picked) && signalsIn(picked) ? withoutSignals(picked) : picked],
      scope === 'cluster',
    );
  }

  /** What the cache for a receiver is filed under. A primitive receiver has none. */
  ownerOf(self: unknown): object | undefined {
    if (this.property === undefined || self === undefined || self === null) return this;
    if (!isObject(self)) return undefined;
    if (!this.home) this.locate(self);
    // A mixin or `call` can lend the method to a stranger, whose invalidations must find it too.
    if (self !== this.home && !Object.prototype.isPrototypeOf.call(this.home, self)) list(this, self);
    const { scope } = this.options;
    return (scope === 'class' || scope === 'cluster') && !isFunction(self)
      ? Object.getPrototypeOf(self)
      : self;
  }

  /** The cache that a call on `self` uses now, if any. It is cleared first if `deps` have changed. */
  cacheFor(self: unknown): LoadingCache | undefined {
    const { scope, deps } = this.options;
    const owner = this.ownerOf(self);
    if (!owner) return undefined;
    if (scope === 'request') return this.requestCache(owner);
    const cache =
      this.caches.get(owner) ??
      this.caches.add(owner, scope === 'cluster' ? this.namedCache(owner) : new LoadingCache(this.limits));
    if (deps) {
      const items = deps.call(self, self);
      if (!Array.isArray(items)) throw badReturn('deps', 'an array', items);
      if (!cache.deps || firstDifference(items, cache.deps) !== undefined) {
        cache.clear();
        cache.deps = [...items];
      }
    }
    return cache;
  }

  /** Other requests' caches cannot be listed, so an invalidation drops them whole. Returns this request's. */
  keepOnlyThisRequest(owner: object): LoadingCache | undefined {
    const request = requests.current?.();
    const cache = request && this.requestCaches.get(owner)?.get(request);
    this.requestCaches.delete(owner);
    if (cache) this.requestCaches.add(owner, new WeakMap([[request, cache]]));
    return cache;
  }

  private requestCache(owner: object): LoadingCache | undefined {
    if (!requests.current && !this.warned) {
      this.warned = true;
      this.meter.report(
        'MEMOKIT_NO_REQUEST_SCOPE',
        "scope 'request' caches nothing yet. Use runInRequest from 'memokit/request', or MemokitModule.",
      );
    }
    const request = requests.current?.();
    if (!request) return undefined;
    const caches = this.requestCaches.get(owner) ?? this.requestCaches.add(owner, new WeakMap());
    if (!caches.has(request)) caches.set(request, new LoadingCache(this.limits));
    return caches.get(request);
  }

  private namedCache(owner: object): LoadingCache {
    const subclass =
      owner === this || owner === this.home ? [] : [(isFunction(owner) ? owner : owner.constructor).name];
    if (subclass[0] === '')
      throw new MemokitError('MEMOKIT_KEY_NOT_PORTABLE', 'a subclass inherits it, and needs a class name.');
    const id = JSON.stringify([this.meter.name, ...subclass]);
    if (!cluster.caches.has(id)) cluster.caches.set(id, Object.assign(new LoadingCache(this.limits), { id }));
    return cluster.caches.get(id)!;
  }
}
