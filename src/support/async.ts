// Promises and async context as the engine has them. The core also runs in browsers, so it imports no hooks.
import { shared } from './shared';
import { isNative } from './values';

type Action<Result> = (...args: never[]) => Result;

/** The part of AsyncLocalStorage that memokit uses. */
export interface AsyncStorage<Store> {
  run<R>(store: Store, action: Action<R>, ...args: unknown[]): R;
  getStore(): Store | undefined;
  enterWith?(store: Store | undefined): void;
  disable?(): void;
}

/**
 * Runs an action in the context in which this function was made. workerd refuses that from another request,
 * and then `ifRefused` runs where the caller is. Its default is the action.
 */
export type InContext = <Result>(action: () => Result, ifRefused?: () => Result) => Result;

export interface AsyncHooks {
  AsyncLocalStorage?: { new <Store>(): AsyncStorage<Store>; snapshot?(): <R>(action: () => R) => R };
  AsyncResource?: new (type: string) => { runInAsyncScope<R>(action: Action<R>, ...rest: unknown[]): R };
}

export const runtime = shared('async hooks', { hooks: undefined as AsyncHooks | undefined });

export function asyncHooks(): AsyncHooks {
  runtime.hooks ??= globalThis.process?.getBuiltinModule?.('async_hooks') as AsyncHooks | undefined;
  return runtime.hooks ?? (globalThis as AsyncHooks);
}

/** Captures the values of every AsyncLocalStorage, the application's too. On Node a resource is far cheaper than `snapshot`. */
export function captureContext(): InContext {
  const { AsyncLocalStorage, AsyncResource } = asyncHooks();
  const resource = AsyncResource && new AsyncResource('memokit');
  const enter = resource ? resource.runInAsyncScope.bind(resource) : AsyncLocalStorage?.snapshot?.();
  if (!enter) return (action) => action();
  return (action, ifRefused = action) => {
    let hasEntered = false;
    try {
      return enter(() => ((hasEntered = true), action()));
    } catch (error) {
      if (hasEntered) throw error;
      return ifRefused();
    }
  };
}

/**
 * Node writes the current request's AsyncLocalStorage values on each promise (until Node 22) and on each
 * async resource. It has no API to leave them off, so they are erased from what outlives the request.
 */
export function withoutContext<Resource extends object>(resource: Resource): Resource {
  for (const symbol of Object.getOwnPropertySymbols(resource))
    if (symbol.description === 'kResourceStore' || symbol.description === 'context_frame')
      (resource as Record<symbol, unknown>)[symbol] = undefined;
  return resource;
}

type Marked = Record<symbol, unknown>;

/**
 * Until Node 22 each storage marks every promise in the process, also where it has no value, which more than doubles the
 * cost of an `await` beside the application's own storage. Most work is outside any run, so this one leaves that unmarked.
 */
export function sparing<Storage extends object>(storage: Storage): Storage {
  const { kResourceStore: key, _propagate: propagate } = storage as Record<string, unknown>;
  if (typeof key !== 'symbol' || !propagate) return storage;
  return Object.assign(storage, {
    _propagate(resource: Marked, trigger: Marked, type?: string): void {
      const value = trigger[key];
      // Any resource but a promise may be in use for a second time, with the value of its first.
      if (value !== undefined || (type !== 'PROMISE' && resource[key] !== undefined)) resource[key] = value;
    },
  });
}

/** Bun and Deno keep a context where it cannot be erased. The one in which modules load is the emptiest there is. */
const asAtLoad = /* @__PURE__ */ (() => ('Bun' in globalThis || 'Deno' in globalThis) && captureContext())();

/** Runs `action` outside any request, so that the timers and connections that it makes keep none alive. */
export function detached<Result>(action: () => Result): Result {
  if (asAtLoad) return asAtLoad(action);
  const { AsyncResource } = asyncHooks();
  return AsyncResource ? withoutContext(new AsyncResource('memokit')).runInAsyncScope(action) : action();
}

/**
 * zone.js and Bluebird replace the global `Promise` with one that runs the callbacks of all requests from one
 * queue, and so in the AsyncLocalStorage context of whichever came first.
 */
export const NativePromise = (async () => {})().constructor as PromiseConstructor;

export async function succeeds(promise: Promise<unknown>): Promise<boolean> {
  return (await NativePromise.allSettled([promise]))[0].status === 'fulfilled';
}

type On<T, R> = (value: T) => R | Promise<R>;

/** The last `then` that was found to be the engine's. */
let nativeThen: unknown;

/** `promise.then`, with callbacks that run in the context of this call. zone.js replaces the native `then` too. */
export function thenInContext<T, R>(promise: Promise<T>, ok: On<T, R>, failed?: On<unknown, R>): Promise<R> {
  const { then } = promise;
  if (then !== nativeThen && isNative(then)) nativeThen = then;
  if (then === nativeThen) return promise.then(ok, failed);
  const inContext = captureContext();
  const bound = (callback: On<T, R>) => (value: T) => inContext(() => callback(value));
  return promise.then(bound(ok), failed && bound(failed));
}
