// `inTransaction`, `watchTransactions` and `uncached`: stretches of work that leave the caches alone.
import { endBypass, insideBypass, openBypass } from '../context/bypass';
import { type Bypass, needStorage } from '../context/context';
import { Meter } from '../observe/meter';
import { disguise } from '../support/disguise';
import { type Ending, withEnding } from '../support/ending';
import { invalidOption, invalidTarget, MemokitError, show } from '../support/errors';
import { isEagerPromise, resultKind } from '../support/result-kinds';
import { settings } from '../support/settings';
import { shared } from '../support/shared';
import { isAsyncFunction, ignore, isFunction, isObject, type Method } from '../support/values';
import { invalidateEverywhere, propagatedOrReported } from './invalidate';

function checkContext(where: string): void {
  if (needStorage()) return;
  const fix = settings.context
    ? "this runtime has none that memokit can find. On a server, import 'memokit/request' first"
    : 'it is turned off. Remove `context: false` from configure()';
  throw new MemokitError(
    'MEMOKIT_NO_CONTEXT',
    `${where}: following work across \`await\` needs AsyncLocalStorage, and ${fix}.`,
  );
}

function checkFunction(where: string, work: unknown, example: string): void {
  if (!isFunction(work))
    throw invalidOption(where, `expected a function, got ${show(work)}. Write ${where}(() => ${example}).`);
}

function endingOf(bypass: Bypass): Ending {
  const { repeats } = bypass;
  let invalidated = false;
  return {
    end() {
      endBypass(bypass);
      if (!repeats) return;
      invalidated = repeats.tags.size + repeats.actions.length > 0;
      invalidateEverywhere([...repeats.tags]);
      // Work that outlives the transaction can hold it for long, so it is left empty.
      repeats.tags.clear();
      for (const action of repeats.actions.splice(0)) action();
    },
    linger: () => (invalidated ? propagatedOrReported(new Meter('inTransaction')) : undefined),
    resubscribe: (subscribe) => inBypass(repeats !== undefined, subscribe),
  };
}

function inBypass<Result>(isTransaction: boolean, work: (ending: Ending) => Result): Result {
  const bypass = openBypass(isTransaction);
  return insideBypass(bypass, () => work(endingOf(bypass)));
}

/**
 * Marks a database transaction, which has ended when the result of `work` settles. Inside it caches are
 * neither read nor filled, and what it invalidates is invalidated again at its end.
 */
export function inTransaction<T>(work: () => PromiseLike<T>): Promise<T>;
export function inTransaction<T>(work: () => T): T;
export function inTransaction(work: () => unknown): unknown {
  checkFunction('inTransaction', work, 'db.transaction(work)');
  checkContext('inTransaction');
  return inBypass(true, (ending) => withEnding(work, ending));
}

/** Runs `work` without reading or filling the cache of any asynchronous or tagged member, at any depth. */
export function uncached<T>(work: () => PromiseLike<T>): Promise<T>;
export function uncached<T>(work: () => T): T;
export function uncached(work: () => unknown): unknown {
  checkFunction('uncached', work, 'users.find(id)');
  const crossesAwait = needStorage();
  if (isAsyncFunction(work)) checkContext('uncached');
  const checked = (): unknown => {
    const result = work();
    if (crossesAwait || resultKind(result) !== 'promise') return result;
    // The caller gets the error below in place of this promise.
    if (isEagerPromise(result as object)) (result as Promise<unknown>).then(undefined, ignore);
    return checkContext('uncached');
  };
  return inBypass(false, (ending) => withEnding(checked, ending));
}

/** For each wrapper that is in place, the way to undo it. */
const watchers = shared('transaction watchers', new WeakMap<Method, () => void>());

/** Wraps a method that runs a transaction in `inTransaction`, once. Returns the way to undo that. */
export function watchTransactions<T extends object>(target: T, name: keyof T): () => void {
  const method: unknown = isObject(target) ? target[name] : undefined;
  if (!isFunction(method)) {
    throw invalidTarget(
      'watchTransactions',
      `expected an object with a method ${show(name)}, got ${isObject(target) ? 'one without it' : show(target)}. ` +
        "Pass an instance or a prototype, as in watchTransactions(EntityManager.prototype, 'transaction').",
    );
  }
  checkContext('watchTransactions');
  const known = watchers.get(method);
  if (known) return known;

  const before = Object.getOwnPropertyDescriptor(target, name);
  const wrapper: Method = disguise(function (this: unknown, ...args: unknown[]): unknown {
    const work = (): unknown => method.apply(this, args);
    // Someone may have wrapped this wrapper, in which case undoing cannot remove it.
    return watchers.has(wrapper) ? inTransaction(work) : work();
  }, method);
  const undo = (): void => {
    if (!watchers.delete(wrapper) || target[name] !== wrapper) return;
    if (before) Object.defineProperty(target, name, before);
    else delete target[name];
  };
  const placed = {
    value: wrapper,
    writable: true,
    configurable: true,
    enumerable: before?.enumerable ?? false,
  };
  if (!Reflect.defineProperty(target, name, placed))
    throw invalidTarget(
      'watchTransactions',
      `${show(name)} cannot be replaced. Wrap its calls in inTransaction instead.`,
    );
  watchers.set(wrapper, undo);
  return undo;
}
