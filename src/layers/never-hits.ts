// Notices calls that can never hit, and says how to mend them.
import { isInsideRun } from '../context/context';
import type { Call } from '../kernel/steps';
import { sameKey, type Token } from '../keys/key';
import { identitiesIn } from '../keys/tokenize';
import type { Definition, Layer } from '../member/definition';
import type { Meter } from '../observe/meter';
import { noteUse } from '../observe/versions';
import { MemokitError } from '../support/errors';
import { isObject } from '../support/values';
import { keyOfArguments } from './key';

/** A shorter list makes small keys, and is more likely to have this shape by chance. */
const SHORTEST_LIST = 8;

const firstIndexOf = new WeakMap<object, unknown>();

function isItemOf(list: unknown, index: unknown, item: unknown): boolean {
  if (Array.isArray(list) || ArrayBuffer.isView(list)) {
    const items = list as unknown[];
    return typeof index === 'number' && items.length >= SHORTEST_LIST && Object.is(items[index], item);
  }
  if (list instanceof Map) return list.size >= SHORTEST_LIST && Object.is(list.get(index), item);
  return list instanceof Set && list.size >= SHORTEST_LIST && Object.is(index, item) && list.has(item);
}

/**
 * Whether the arguments are what `map`, `forEach`, `reduce` and their like pass to a callback: an item,
 * its index and the whole list. Keys made of those would cost the square of the list's length.
 */
function isIterationStep(args: readonly unknown[]): boolean {
  const [item, index, list] = args.slice(-3) as [unknown, unknown, object];
  if (!isItemOf(list, index, item)) return false;
  // One such call may be chance. A walk shows when the same list comes with another index.
  if (!firstIndexOf.has(list)) firstIndexOf.set(list, index);
  return !Object.is(firstIndexOf.get(list), index);
}

const MAPPED_OVER =
  'it got an item, its index and the list, as from list.map(fn), so those calls run uncached. ' +
  'Write list.map((item) => fn(item)), or add `key: (item) => item`.';

/** Whether the call came from `list.map(fn)` or its like. It then runs uncached. */
function isMappedOver({ options, site, meter }: Definition, args: unknown[]): boolean {
  if (args.length < 3 || options.key || !isObject(args[args.length - 1])) return false;
  // A function that declares the list, and is called inside a run, is more likely a recursion over that list.
  if ((site.method.length >= args.length && isInsideRun()) || !isIterationStep(args)) return false;
  meter.reportOnce('MEMOKIT_NEVER_HITS', MAPPED_OVER);
  return true;
}

/** A member that has not hit in this many calls is told why, if that shows. */
export const CALLS_BEFORE_REPORT = 1000;

/** For a call that is about to leave the cache alone. */
export function checkEverCached(meter: Meter, why: string): void {
  if (meter.bypassed + 1 >= CALLS_BEFORE_REPORT && meter.hits + meter.staleHits + meter.joins === 0)
    meter.reportOnce('MEMOKIT_NEVER_HITS', `1,000 calls have run uncached and none has hit: ${why}`);
}

export function reportNeverHits(meter: Meter, why: string): void {
  meter.reportOnce('MEMOKIT_NEVER_HITS', `1,000 calls have missed and none has hit: ${why}`);
}

export const diagnosing: Layer = (next, member) => {
  const { meter } = member;
  /** What the first key compared by identity, and the number of misses at which to look at a key again. */
  let identities: Token[] | undefined;
  let due = CALLS_BEFORE_REPORT;
  function checkEverHits({ self, args, key }: Call): void {
    identities ??= identitiesIn(key);
    // A batch counts its misses a whole list at a time.
    if (meter.misses + 1 < due) return;
    due = meter.misses + CALLS_BEFORE_REPORT;
    try {
      // A key that could not cross processes holds an identity. One that is in every call, as a client is, does no harm.
      if (!sameKey(identitiesIn(key), identities)) keyOfArguments(member, self, args, true);
    } catch (error) {
      if (error instanceof MemokitError && error.code === 'MEMOKIT_KEY_NOT_PORTABLE')
        reportNeverHits(meter, error.message);
    }
  }
  return {
    answer: (call) => next.answer(!call.isLocated && isMappedOver(member, call.args) ? call.uncache() : call),
    miss(call, run) {
      if (run) return next.miss(call, run);
      noteUse();
      // The ids of one call of a batch can join each other, which says nothing of other calls.
      if (meter.hits + meter.staleHits === 0 && (member.site.batching || !meter.joins) && !member.slots)
        checkEverHits(call);
      return next.miss(call, run);
    },
  };
};
