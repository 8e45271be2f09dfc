// The entry point `memokit/request`.
import { NativePromise } from '../support/async';
import { resultKind } from '../support/result-kinds';
import { checkFunction } from '../support/rules';
import { openRequest } from './request-scope';

/**
 * Runs `fn` in a request scope that follows its async calls. If `fn` returns a promise the scope ends
 * when that settles; otherwise it lasts as long as anything that `fn` started.
 */
export function runInRequest<T>(fn: () => PromiseLike<T>): Promise<T>;
export function runInRequest<T>(fn: () => T): T;
export function runInRequest(fn: () => unknown): unknown {
  checkFunction('runInRequest', fn, '() => handle(request)');
  return openRequest((end) => {
    const result = fn();
    return resultKind(result) === 'promise' ? NativePromise.resolve(result).finally(end) : result;
  });
}
