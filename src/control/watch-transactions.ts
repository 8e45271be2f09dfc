// `watchTransactions`: makes every call of a library's method a transaction that memokit knows of.
import { isInTransaction } from '../context/bypass';
import { Meter } from '../observe/meter';
import { NativePromise, thenInContext } from '../support/async';
import { badTarget, invalidTarget, show } from '../support/errors';
import { disguise } from '../support/functions';
import { resultKind } from '../support/result-kinds';
import { shared } from '../support/shared';
import { isComposite, isFunction, isObject, type Method } from '../support/values';
import { typeNameOf } from '../values/walk';
import { checkContext, inTransaction } from './transactions';

const RETURNED_EARLY =
  'the method returned before its work had run, so that transaction is not protected. Watch the method that runs the ' +
  "work, as in watchTransactions(TransactionBuilder.prototype, 'execute') for Kysely, or put all from the beginning " +
  'of the transaction to its commit inside inTransaction.';

/** Whether a result is for doing the work later: a function, an open transaction, or a builder that was returned at once. */
function isUnfinished(result: unknown, wasAwaited: boolean): boolean {
  if (!isComposite(result)) return isFunction(result);
  const type = typeNameOf(result);
  if (type && type !== 'Object') return false;
  if (wasAwaited)
    return ['commit', 'rollback'].every((name) => name in result && isFunction(Reflect.get(result, name)));
  return !type || Object.values(result).some(isFunction);
}

/** A function with a prototype may be an entity's class, which has to arrive as it is. */
const isCallback = (arg: unknown): arg is Method => isFunction(arg) && !arg.prototype;

/** Calls the method in a transaction, and reports if its work was still to come when that ended. */
function watched(meter: Meter, call: (args: unknown[]) => unknown, args: unknown[]): unknown {
  let hasRun = false;
  const noting: ProxyHandler<Method> = { apply: (...call) => ((hasRun = true), Reflect.apply(...call)) };
  const check = (result: unknown, wasAwaited: boolean): unknown => {
    if (!hasRun && (args.some(isCallback) || isUnfinished(result, wasAwaited)))
      meter.reportOnce('MEMOKIT_INVALID_TARGET', RETURNED_EARLY);
    return result;
  };
  const noted = args.map((arg) => (isCallback(arg) ? new Proxy(arg, noting) : arg));
  const result = inTransaction(() => call(noted));
  if (result instanceof NativePromise) return thenInContext(result, (value) => check(value, true));
  // An Observable is a transaction again for each subscriber.
  return resultKind(result) === 'observable' ? result : check(result, false);
}

/** For each wrapper that is in place, the way to undo it. */
const watchers = shared('transaction watchers', new WeakMap<Method, () => void>());

/** Wraps a method that runs a transaction in `inTransaction`, once. Returns the way to undo that. */
export function watchTransactions<T extends object>(target: T, name: keyof T): () => void {
  const method: unknown = isObject(target) ? target[name] : undefined;
  if (!isFunction(method)) {
    const got = isObject(target) ? 'one without it' : show(target);
    const fix =
      "Pass an instance or a prototype, as in watchTransactions(EntityManager.prototype, 'transaction')";
    throw badTarget('watchTransactions', `an object with a method ${show(name)}`, got, fix);
  }
  checkContext('watchTransactions');
  const known = watchers.get(method);
  if (known) return known;

  const before = Object.getOwnPropertyDescriptor(target, name);
  const meter = new Meter(`watchTransactions(${show(name)})`);
  const wrapper: Method = disguise(function (this: unknown, ...args: unknown[]): unknown {
    // Someone may have wrapped this wrapper, in which case undoing cannot remove it.
    if (!watchers.has(wrapper)) return method.apply(this, args);
    // A transaction around this one covers whatever it leaves for later.
    if (isInTransaction()) return inTransaction(() => method.apply(this, args));
    return watched(meter, (given) => method.apply(this, given), args);
  }, method);
  const undo = (): void => {
    if (!watchers.delete(wrapper) || target[name] !== wrapper) return;
    if (before) Object.defineProperty(target, name, before);
    else delete target[name];
    // A proxy, such as Prisma's client, may have described the method as a field without a value.
    if (!isFunction(target[name])) Reflect.defineProperty(target, name, { ...placed, value: method });
  };
  const placed = { value: wrapper, writable: true, configurable: true, enumerable: !!before?.enumerable };
  const fix = 'Wrap its calls in inTransaction instead';
  if (!Reflect.defineProperty(target, name, placed))
    throw invalidTarget('watchTransactions', `${show(name)} cannot be replaced. ${fix}.`);
  watchers.set(wrapper, undo);
  return undo;
}
