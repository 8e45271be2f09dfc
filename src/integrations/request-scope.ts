// The request scope that `memokit/request` and the NestJS module share.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { supplyAsyncHooks } from '../context/context';
import { checkEverCached } from '../layers/never-hits';
import { install, plugins } from '../member/definition';
import type { Cache, Limits } from '../storage/cache';
import { disposingCaches, type ManagedCache } from '../storage/managed-cache';
import { newCache, type Scope } from '../storage/scopes';
import type { AsyncHooks } from '../support/async';
import { shared } from '../support/shared';
import { InstanceMap } from '../support/weak';

/** An object that lives as long as one request. */
interface Request {
  readonly disposals: (() => void)[];
}

/** Sockets and timers can hold this long after its request, so the caches hang on the `request` inside it. */
interface Holder {
  request: Request | undefined;
}

const storage = shared('request storage', new AsyncLocalStorage<Holder>());

const currentRequest = (): Request | undefined => storage.getStore()?.request;

export function isInRequest(): boolean {
  return currentRequest() !== undefined;
}

/** Runs `fn` in a new request scope, and gives it the way to end that scope. */
export function openRequest<T>(fn: (end: () => void) => T): T {
  const holder: Holder = { request: { disposals: [] } };
  return storage.run(holder, fn, () => {
    const { request } = holder;
    holder.request = undefined;
    for (const action of request?.disposals ?? []) action();
  });
}

/** One cache for each owner in each request. */
class RequestScope implements Scope {
  private readonly caches = new InstanceMap<WeakMap<Request, Cache>>();

  constructor(private readonly limits: Limits) {}

  cacheFor(owner: object): Cache | undefined {
    const request = currentRequest();
    if (!request) {
      const why =
        "it has scope 'request', and they were made outside a request. Wrap that work in runInRequest.";
      return void checkEverCached(this.limits.meter, why);
    }
    const caches = this.caches.get(owner) ?? this.caches.add(owner, new WeakMap());
    if (!caches.has(request)) {
      const cache = newCache(this.limits, owner);
      caches.set(request, cache);
      if (this.limits.dispose) request.disposals.push(() => (cache as ManagedCache).clear('expired'));
    }
    return caches.get(request);
  }

  /** The caches of other requests cannot be listed, so this drops them whole, and returns the caller's. */
  cachesToInvalidate(owner: object): Cache[] {
    const request = currentRequest();
    const own = request && this.caches.get(owner)?.get(request);
    this.caches.delete(owner);
    if (own) this.caches.add(owner, new WeakMap([[request, own]]));
    for (const cache of disposingCaches(this.limits))
      if (cache.group === owner && cache !== own) cache.clear();
    return own ? [own] : [];
  }

  clear(): void {
    this.caches.clear();
    for (const cache of disposingCaches(this.limits)) cache.clear();
  }
}

supplyAsyncHooks({ AsyncLocalStorage, AsyncResource } as AsyncHooks);
install('RequestScope', plugins.RequestScope ?? RequestScope);
