// Where a member's caches are kept. An owner is the instance or class that a cache belongs to.
import { MemokitError } from '../support/errors';
import { shared } from '../support/shared';
import { InstanceMap } from '../support/weak';
import { Cache } from './cache';
import { clearDisposing, ManagedCache, type ManagedLimits } from './managed-cache';

export interface Scope {
  /** The cache that a call uses now, if any. `subclass` names an owner that only inherits the member. */
  cacheFor(owner: object, subclass?: string): Cache | undefined;
  /** The caches that an invalidation has to reach. */
  cachesToInvalidate(owner: object, subclass?: string): Cache[];
  /** Undefined if they cannot be listed. */
  allCaches(): Cache[] | undefined;
  /** Forgets every cache. Runs in progress then finish into caches that no call can reach. */
  clear(): void;
}

export function isManaged({ maxBytes, dispose }: Pick<ManagedLimits, 'maxBytes' | 'dispose'>): boolean {
  return maxBytes !== Infinity || dispose !== undefined;
}

function newCache(limits: ManagedLimits, group?: object): Cache {
  return isManaged(limits) ? new ManagedCache(limits, group) : new Cache(limits);
}

interface CacheList extends Iterable<Cache> {
  push(cache: Cache): unknown;
}

/** One cache for each owner, which dies with it. */
export class OwnerScope implements Scope {
  readonly caches = new InstanceMap<Cache>();
  private listed: CacheList | undefined;

  /** Listing costs memory for each owner, so only members that have few owners give a `newList`. */
  constructor(
    private readonly limits: ManagedLimits,
    private readonly newList?: () => CacheList,
  ) {
    this.listed = newList?.();
  }

  cacheFor(owner: object): Cache {
    let cache = this.caches.get(owner);
    if (cache) return cache;
    cache = this.caches.add(owner, newCache(this.limits));
    this.listed?.push(cache);
    return cache;
  }

  cachesToInvalidate(owner: object): Cache[] {
    const cache = this.caches.get(owner);
    return cache ? [cache] : [];
  }

  allCaches(): Cache[] | undefined {
    return this.listed && [...this.listed];
  }

  clear(): void {
    this.caches.clear();
    this.listed = this.newList?.();
    if (this.limits.dispose) clearDisposing((cache) => cache.limits === this.limits);
  }
}

/** An object that lives as long as one request. */
export interface Request {
  readonly onEnd: (() => void)[];
}

/** `memokit/request` sets `current`. */
export const requests = shared('requests', { current: undefined as (() => Request | undefined) | undefined });

/** One cache for each owner in each request. */
export class RequestScope implements Scope {
  private readonly caches = new InstanceMap<WeakMap<Request, Cache>>();

  constructor(private readonly limits: ManagedLimits) {}

  cacheFor(owner: object): Cache | undefined {
    if (!requests.current) {
      this.limits.meter.reportOnce(
        'MEMOKIT_NO_REQUEST_SCOPE',
        "scope 'request' caches nothing yet. Use runInRequest from 'memokit/request', or MemokitModule.",
      );
    }
    const request = requests.current?.();
    if (!request) {
      const why =
        "it has scope 'request', and they were made outside a request. Wrap that work in runInRequest.";
      return void this.limits.meter.checkEverCached(why);
    }
    const caches = this.caches.get(owner) ?? this.caches.add(owner, new WeakMap());
    if (!caches.has(request)) {
      const cache = newCache(this.limits, owner);
      caches.set(request, cache);
      if (this.limits.dispose) request.onEnd.push(() => (cache as ManagedCache).clear('expired'));
    }
    return caches.get(request);
  }

  /** The caches of other requests cannot be listed, so this drops them whole, and returns the caller's. */
  cachesToInvalidate(owner: object): Cache[] {
    const request = requests.current?.();
    const own = request && this.caches.get(owner)?.get(request);
    this.caches.delete(owner);
    if (own) this.caches.add(owner, new WeakMap([[request, own]]));
    if (this.limits.dispose)
      clearDisposing((cache) => cache.limits === this.limits && cache.group === owner && cache !== own);
    return own ? [own] : [];
  }

  allCaches(): undefined {
    return undefined;
  }

  clear(): void {
    this.caches.clear();
    if (this.limits.dispose) clearDisposing((cache) => cache.limits === this.limits);
  }
}

/** `id` is what the store knows the cache by. Each version of a member has a cache of its own. */
export type NamedCache = Cache & {
  readonly id: string;
  readonly version: string | undefined;
  /** The member that used it first. */
  firstUser?: { readonly label: string; readonly outline: string; hasRival: boolean } | undefined;
};

/** By id, and then by version. */
const namedCaches = shared('named caches', new Map<string, Map<string | undefined, NamedCache>>());

export function clearNamedCaches(): void {
  for (const versions of namedCaches.values()) {
    for (const cache of versions.values()) {
      cache.clear();
      cache.firstUser = undefined;
    }
  }
}

/** One cache for each name, which all members of that name share. */
export class ClusterScope implements Scope {
  private readonly bySubclass = new Map<string | undefined, NamedCache>();

  constructor(
    private readonly limits: ManagedLimits,
    private readonly version: string | undefined,
  ) {}

  cacheFor(_owner: object, subclass?: string): NamedCache {
    let cache = this.bySubclass.get(subclass);
    if (cache) return cache;
    if (subclass === '')
      throw new MemokitError('MEMOKIT_KEY_NOT_PORTABLE', 'a subclass inherits it, and needs a class name.');
    const { version, limits } = this;
    const id = JSON.stringify(subclass ? [limits.meter.name, subclass] : [limits.meter.name]);
    const versions = namedCaches.get(id) ?? new Map<string | undefined, NamedCache>();
    cache = versions.get(version) ?? Object.assign(newCache(limits), { id, version });
    namedCaches.set(id, versions.set(version, cache));
    this.bySubclass.set(subclass, cache);
    return cache;
  }

  /** Other processes may have entries that this one never had, so the cache is made if need be. */
  cachesToInvalidate(owner: object, subclass?: string): Cache[] {
    return subclass === '' ? [] : [...namedCaches.get(this.cacheFor(owner, subclass).id)!.values()];
  }

  allCaches(): Cache[] {
    return [...this.bySubclass.values()];
  }

  clear(): void {
    for (const cache of this.bySubclass.values()) cache.clear();
  }
}
