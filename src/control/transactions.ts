// `inTransaction` and `uncached`: stretches of work that leave the caches alone.
import { endBypass, insideBypass } from '../context/bypass';
import { needStorage } from '../context/context';
import { beginBypass } from '../layers/bypass';
import { invalidateEverywhere } from '../member/invalidations';
import { Meter } from '../observe/meter';
import { noteUse } from '../observe/versions';
import { type Ending, withEnding } from '../support/ending';
import { MemokitError } from '../support/errors';
import { isPromise, resultKind } from '../support/result-kinds';
import { checkFunction } from '../support/rules';
import { settings } from '../support/shared';
import { ignore, isAsyncFunction } from '../support/values';
import { propagatedOrReported } from './invalidate';

export function checkContext(where: string): void {
  if (needStorage()) return;
  const fix = settings.context
    ? "this runtime has none that memokit can find. On a server, import 'memokit/request' first"
    : 'it is turned off. Remove `context: false` from configure()';
  const problem = 'following work across `await` needs AsyncLocalStorage';
  throw new MemokitError('MEMOKIT_NO_CONTEXT', `${where}: ${problem}, and ${fix}.`);
}

function begin(kind: 'transaction' | 'uncached'): Ending {
  noteUse();
  const bypass = beginBypass(kind);
  const { repeats } = bypass;
  let invalidated = false;
  const end = (): void => {
    endBypass(bypass);
    if (!repeats) return;
    invalidated = repeats.tags.size + repeats.actions.length > 0;
    invalidateEverywhere([...repeats.tags]);
    // Work that outlives the transaction can hold it for long, so it is left empty.
    repeats.tags.clear();
    for (const action of repeats.actions.splice(0)) action();
  };
  return {
    enter: (action) => insideBypass(bypass, action),
    end,
    postpone: end,
    linger: () => (invalidated ? propagatedOrReported(new Meter('inTransaction')) : undefined),
  };
}

/**
 * Marks a database transaction, which has ended when the result of `work` settles. Inside it caches are
 * neither read nor filled, and what it invalidates is invalidated again at its end.
 */
export function inTransaction<T>(work: () => PromiseLike<T>): Promise<T>;
export function inTransaction<T>(work: () => T): T;
export function inTransaction(work: () => unknown): unknown {
  checkFunction('inTransaction', work, '() => db.transaction(work)');
  checkContext('inTransaction');
  return withEnding(work, () => begin('transaction'));
}

/** Runs `work` without reading or filling the cache of any asynchronous or tagged member, at any depth. */
export function uncached<T>(work: () => PromiseLike<T>): Promise<T>;
export function uncached<T>(work: () => T): T;
export function uncached(work: () => unknown): unknown {
  checkFunction('uncached', work, '() => users.find(id)');
  const crossesAwait = needStorage();
  if (isAsyncFunction(work)) checkContext('uncached');
  const checked = (): unknown => {
    const result = work();
    if (crossesAwait || resultKind(result) !== 'promise') return result;
    // The caller gets the error below in place of this promise.
    if (isPromise(result)) result.then(undefined, ignore);
    return checkContext('uncached');
  };
  return withEnding(checked, () => begin('uncached'));
}
