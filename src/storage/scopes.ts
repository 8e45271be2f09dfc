// Where a member's caches are kept. An owner is the instance or class that a cache belongs to.
import { MemokitError } from '../support/errors';
import { shared } from '../support/shared';
import { InstanceMap, type WeakList } from '../support/weak';
import { Cache, type Limits } from './cache';
import { disposingCaches, ManagedCache } from './managed-cache';

export interface Scope {
  /** The cache that a call uses now, if any. `subclass` names an owner that only inherits the member. */
  cacheFor(owner: object, subclass?: string): Cache | undefined;
  /** The caches that an invalidation has to reach. */
  cachesToInvalidate(owner: object, subclass?: string): Cache[];
  /** All its caches, if they can be listed. */
  readonly listed?: Iterable<Cache> | undefined;
  /** Forgets every cache. Runs in progress then finish into caches that no call can reach. */
  clear(): void;
}

export const isManaged = ({ maxBytes, dispose }: Pick<Limits, 'maxBytes' | 'dispose'>): boolean =>
  maxBytes !== Infinity || dispose !== undefined;

export const newCache = (limits: Limits, group?: object): Cache =>
  isManaged(limits) ? new ManagedCache(limits, group) : new Cache(limits);

/** One cache for each owner, which dies with it. */
export class OwnerScope implements Scope {
  readonly caches = new InstanceMap<Cache>();
  listed: WeakList<Cache> | Cache[] | undefined = this.List && new this.List();

  /** Listing costs memory for each owner, so only members that have few owners give a kind of `List`. */
  constructor(
    private readonly limits: Limits,
    private readonly List?: new () => WeakList<Cache> | Cache[],
  ) {}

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

  clear(): void {
    this.caches.clear();
    this.listed = this.List && new this.List();
    for (const cache of disposingCaches(this.limits)) cache.clear();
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
  for (const cache of [...namedCaches.values()].flatMap((versions) => [...versions.values()])) {
    cache.clear();
    cache.firstUser = undefined;
  }
}

/** One cache for each name, which all members of that name share. */
export class ClusterScope implements Scope {
  private readonly bySubclass = new Map<string | undefined, NamedCache>();

  constructor(
    private readonly limits: Limits,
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

  get listed(): Iterable<Cache> {
    return this.bySubclass.values();
  }

  clear(): void {
    for (const cache of this.listed) cache.clear();
  }
}
