// The request scope that `memokit/request` and the NestJS module share.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { upgradeStorage } from '../context/context';
import { type Request, requests } from '../storage/scopes';
import { supplyAsyncHooks } from '../support/async';
import { shared } from '../support/shared';

/** Sockets and timers can hold a scope long after its request, so the caches hang on `life` instead. */
interface Scope {
  life: Request | undefined;
}

const storage = shared('request storage', new AsyncLocalStorage<Scope>());

export function isInRequest(): boolean {
  return storage.getStore()?.life !== undefined;
}

/** Runs `fn` in a new request scope, and gives it the way to end that scope. */
export function openRequest<T>(fn: (end: () => void) => T): T {
  const scope: Scope = { life: { onEnd: [] } };
  return storage.run(scope, fn, () => {
    const { life } = scope;
    scope.life = undefined;
    for (const action of life?.onEnd ?? []) action();
  });
}

supplyAsyncHooks({ AsyncLocalStorage, AsyncResource });
upgradeStorage();
requests.current = () => storage.getStore()?.life;
