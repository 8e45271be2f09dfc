// The entry point `memokit/request`.
import { NativePromise } from '../support/async';
import { invalidOption, show } from '../support/errors';
import { resultKind } from '../support/result-kinds';
import { openRequest } from './request-scope';

/**
 * Runs `fn` in a request scope that follows its async calls. If `fn` returns a promise the scope ends
 * when that settles; otherwise it lasts as long as anything that `fn` started.
 */
export function runInRequest<T>(fn: () => PromiseLike<T>): Promise<T>;
export function runInRequest<T>(fn: () => T): T;
export function runInRequest(fn: () => unknown): unknown {
  if (typeof fn !== 'function') {
    throw invalidOption(
      'runInRequest',
      `expected a function, got ${show(fn)}. Write runInRequest(() => handle(request)).`,
    );
  }
  return openRequest((end) => {
    const result = fn();
    return resultKind(result) === 'promise' ? NativePromise.resolve(result).finally(end) : result;
  });
}
