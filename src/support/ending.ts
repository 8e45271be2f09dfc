// Does something when a method's work has ended, whether that is a value, a promise, a lazy query or an Observable.
import { NativePromise } from './async';
import type { Observable, Observer } from './result-kinds';
import { baseClassOf, isEagerPromise, resultKind, withInputsOf } from './result-kinds';
import { shared } from './shared';
import { isFunction } from './values';

/** One go at the work. An Observable has one for each subscriber, and a lazy query one each time it is run. */
export interface Ending {
  /** Whether a thenable that has not started is left for its caller to start. Otherwise it is awaited at once. */
  readonly keepsLazy?: boolean;
  /** Runs `action` in the context that the work needs. */
  enter<Result>(action: () => Result): Result;
  /** Hears of the result, or of each value of an Observable. */
  succeeded?(value: unknown): void;
  /** Called before the caller hears of the end, also after a failure. */
  end(): void;
  /** Called in place of `end` if the work has been put off, to be done by what was returned. */
  postpone(): void;
  /** What the caller of a promise waits for after the end. */
  linger?(): Promise<void> | undefined;
}

/** `verifyHits` sets this, to know which writes are under way. It returns what to call when the work has ended. */
export const endings = shared('endings', { onBegin: undefined as (() => () => void) | undefined });

async function afterPromise(promise: unknown, ending: Ending): Promise<unknown> {
  const done = endings.onBegin?.();
  try {
    const value = await promise;
    ending.succeeded?.(value);
    return value;
  } finally {
    ending.end();
    done?.();
    await ending.linger?.();
  }
}

function afterEachSubscription(source: Observable, begin: () => Ending): Observable {
  const observed = new (baseClassOf(source))((subscriber) => {
    const ending = begin();
    let ended = false;
    const done = endings.onBegin?.();
    const end = (): void => {
      if (!ended) ending.end();
      ended = true;
      done?.();
    };
    const observer: Observer = {
      next: (value) => (ending.succeeded?.(value), subscriber.next(value)),
      error: (error) => (end(), subscriber.error(error)),
      complete: () => (end(), subscriber.complete()),
    };
    subscriber.add(end);
    subscriber.add(ending.enter(() => source.subscribe(observer)));
  });
  return withInputsOf(source, observed);
}

export function withEnding(work: () => unknown, begin: () => Ending): unknown {
  const ending = begin();
  return ending.enter(() => {
    let result: unknown;
    try {
      result = work();
    } catch (error) {
      ending.end();
      throw error;
    }
    const kind = resultKind(result);
    if (kind === 'value') {
      ending.succeeded?.(result);
      ending.end();
      return result;
    }
    if (kind === 'promise' && (!ending.keepsLazy || isEagerPromise(result as object)))
      return afterPromise(result, ending);
    ending.postpone();
    if (kind === 'observable') return afterEachSubscription(result as Observable, begin);
    return followLazy(result as object, (start) => withEnding(start, begin) as Promise<unknown>);
  });
}

/** Is given the way to run the query, and returns the promise that the query's caller is to get. */
type OnRun = (start: () => unknown) => Promise<unknown>;

/**
 * For a thenable that starts its work only when it is asked to, such as a query of Prisma, knex, Drizzle or Mongoose.
 * Returns a stand-in that has all the methods of `lazy` and starts nothing by itself. Besides `then`, any method
 * that returns a promise is taken to have run the query: `execute`, `exec`, or what Prisma calls for a list of them.
 */
function followLazy(lazy: object, onRun: OnRun): object {
  let isAwaited = false;
  const awaited = (): Promise<unknown> => {
    isAwaited = true;
    return onRun(() => new NativePromise((ok, failed) => (lazy as PromiseLike<unknown>).then(ok, failed)));
  };
  const follow = (result: unknown): unknown => {
    if (result === lazy) return standIn;
    if (resultKind(result) !== 'promise') return result;
    return isEagerPromise(result as object) ? onRun(() => result) : followLazy(result as object, onRun);
  };
  // A proxy may not answer for the fields of a frozen target.
  const standIn: object = new Proxy(Object.isFrozen(lazy) ? Object.create(lazy) : lazy, {
    get(_, name): unknown {
      if (name === 'then' || name === 'catch' || name === 'finally')
        return (...args: unknown[]) => Reflect.apply(NativePromise.prototype[name], awaited(), args);
      const field: unknown = Reflect.get(lazy, name);
      if (!isFunction(field) || name === 'constructor') return field;
      // Methods get the original as `this`, which its #private fields need.
      return new Proxy(field, { apply: (_method, _self, args) => follow(Reflect.apply(field, lazy, args)) });
    },
  });
  try {
    // A subclass of Promise, as a query of postgres.js is, can be heard without starting it, however it is started.
    NativePromise.prototype.then.call(
      lazy,
      (value) => isAwaited || onRun(() => NativePromise.resolve(value)),
      (error) => isAwaited || onRun(() => NativePromise.reject(error)),
    );
  } catch {
    // It is no such subclass.
  }
  return standIn;
}
