// Invalidation by member: of one key, or of all that a member holds for one instance.
import { enclosingBypass, openAround } from '../context/bypass';
import { deleteOnStack } from '../context/stack';
import { clock } from '../dependencies/clock';
import type { Key } from '../keys/key';
import { KeyPattern, withoutPartition } from '../keys/pattern';
import { keyOfArguments, standsInForKey } from '../layers/key';
import { clearEveryMember, type Definition } from '../member/definition';
import { repeatAfterLag } from '../member/invalidations';
import { membersOf } from '../member/registry';
import { secondTierOf } from '../member/second-tier';
import type { Cache } from '../storage/cache';
import { slotKey } from '../storage/slots';
import { badTarget, MemokitError, typeOf } from '../support/errors';
import { settings } from '../support/shared';
import { isObject } from '../support/values';

/** Until a transaction commits, others can read and cache the old rows. So what it invalidates is repeated at its end. */
export function nowAndAtCommit(invalidate: () => void): void {
  for (const { repeats } of openAround(enclosingBypass())) repeats?.actions.push(invalidate);
  invalidate();
}

/** What a deletion takes from each cache: a key and all that it stands for, or else everything. */
interface Selection {
  readonly key?: Key;
  deleteFrom(cache: Cache): void;
}

/** Undefined selects nothing. */
type Select = (member: Definition, self: unknown) => Selection | undefined;

const ALL: Selection = { deleteFrom: (cache) => cache.clear() };

/** Selects what a call with these arguments would find, in any partition or only in the caller's. */
export function byArguments(args: unknown[], onlyHere = false): Select {
  return (member, self) => {
    try {
      const { steps, isPortable } = member;
      const key = onlyHere ? steps.key.apply(self, args) : keyOfArguments(member, self, args, isPortable);
      // Calls with other arguments may be meant too.
      return standsInForKey(member, key) ? ALL : byKey(member, key);
    } catch (error) {
      // A refused key has no entry. If a callback threw, only clearing is sure to reach the entry.
      return error instanceof MemokitError ? undefined : ALL;
    }
  };
}

function deleteMatching(cache: Cache, pattern: KeyPattern): void {
  if (cache.companion) deleteMatching(cache.companion, pattern);
  deleteOnStack(cache, (key) => pattern.matches(key));
  for (const run of cache.runs ? pattern.itemsIn(cache.runs) : []) cache.removeRun(run);
  for (const entry of pattern.itemsIn(cache)) cache.drop(entry, 'invalidated');
  cache.afterChange();
}

function byKey({ options, isPortable }: Definition, key: Key): Selection {
  // Members of one name share their cache, whether or not each of them has partitions.
  const mayBePartitioned = (options.partition || isPortable) && withoutPartition(key) === key;
  const deleteFrom = (cache: Cache): void => {
    deleteMatching(cache, new KeyPattern(key, false));
    if (mayBePartitioned && settings.partition) deleteMatching(cache, new KeyPattern(key, true));
  };
  return { key, deleteFrom };
}

/** Returns the caches that it has reached. */
function dropHere(member: Definition, owner: object, selection: Selection): Cache[] {
  member.deletedAt = ++clock.now;
  member.slots?.delete(slotKey(owner));
  const caches = member.scope?.cachesToInvalidate(owner, member.subclassOf(owner)) ?? [];
  caches.forEach(selection.deleteFrom);
  return caches;
}

type Repeat = (member: Definition, owner: object, selection: Selection, tags: readonly string[]) => void;

/** It holds the owner weakly, so that waiting for replicas keeps no instance alive. */
const dropAfterLag: Repeat = (member, owner, selection, tags) => {
  const ref = settings.replicaLag && new WeakRef(owner);
  if (ref) repeatAfterLag(tags, () => ref.deref() && dropHere(member, ref.deref()!, selection));
};

/** Deletes what is about to be replaced. The new value comes from no replica, so once is enough. */
export function makeWay(member: Definition, self: unknown, select?: Select, repeat?: Repeat): void {
  const owner = member.ownerOf(self);
  if (!owner) return;
  // A call without a receiver may have been meant for `self`, as with a static method passed as a callback.
  if (owner !== member && !member.isPortable) makeWay(member, undefined, select, repeat);
  const selection = select ? select(member, self) : ALL;
  if (!selection) return;
  nowAndAtCommit(() => {
    const [cache] = dropHere(member, owner, selection);
    const tags = cache && secondTierOf(member)?.delete(cache, selection.key, selection === ALL);
    repeat?.(member, owner, selection, tags ?? []);
  });
}

/** Forgets all that a member holds for `self`, or a part of it, now and once more when replicas have caught up. */
export const forget = (member: Definition, self: unknown, select?: Select): void =>
  makeWay(member, self, select, dropAfterLag);

/** Clears every cache that the members of an instance use, or the static members of a class. */
export function clearCaches(target: object): void {
  const fix = 'To clear everything, call clearAllCaches()';
  if (!isObject(target)) throw badTarget('clearCaches', 'an instance or a class', typeOf(target), fix);
  for (const member of membersOf<Definition>(target)) forget(member, target);
}

/** Clears every cache in this process, and nothing in a store. For tests. */
export function clearAllCaches(): void {
  nowAndAtCommit(clearEveryMember);
}
