// A thenable that starts its work only when it is asked to, such as a query of Prisma, knex, Drizzle or Mongoose.
import { NativePromise } from './async';
import { isEagerPromise, resultKind } from './result-kinds';
import { isFunction } from './values';

/** Is given the way to run the query, and returns the promise that the query's caller is to get. */
type OnRun = (start: () => unknown) => Promise<unknown>;

/**
 * Returns a stand-in that has all the methods of `lazy` and starts nothing by itself. Besides `then`, any method
 * that returns a promise is taken to have run the query: `execute`, `exec`, or what Prisma calls for a list of them.
 */
export function followLazy(lazy: object, onRun: OnRun): object {
  let isAwaited = false;
  const awaited = (): Promise<unknown> => {
    isAwaited = true;
    return onRun(
      () => new NativePromise((...callbacks) => (lazy as PromiseLike<unknown>).then(...callbacks)),
    );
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
