// Invalidation by member: of one key, or of all that a member holds for one instance.
import { enclosingTransactions } from '../context/bypass';
import { clock } from '../dependencies/clock';
import type { Key } from '../keys/key';
import { KeyPattern } from '../keys/pattern';
import { keyOfArguments, standsInForKey } from '../layers/key';
import type { Definition } from '../member/definition';
import { repeatAfterLag } from '../member/invalidations';
import { secondTierOf } from '../member/second-tier';
import type { Cache } from '../storage/cache';
import { slotKey } from '../storage/slots';
import { MemokitError } from '../support/errors';
import { settings } from '../support/shared';

/** Until a transaction commits, others can read and cache the old rows. So what it invalidates is repeated at its end. */
export function nowAndAtCommit(invalidate: () => void): void {
  for (const { actions } of enclosingTransactions()) actions.push(invalidate);
  invalidate();
}

/** The key is in a list of its own, since `undefined` is a key too. Returns the caches that it has reached. */
function dropHere(member: Definition, owner: object, key: [Key] | undefined): Cache[] {
  member.deletedAt = ++clock.now;
  member.slots?.delete(slotKey(owner));
  const caches = member.scope.cachesToInvalidate(owner, member.subclassOf(owner));
  // Members of one name share their cache, whether or not each of them has partitions.
  const hasPartitions = !!settings.partition && (member.options.partition || member.isPortable);
  for (const cache of caches) {
    if (key) for (const pattern of KeyPattern.allFor(key[0], hasPartitions)) cache.deleteMatching(pattern);
    else cache.clear();
  }
  return caches;
}

/** It is made apart from the call, so that waiting for replicas keeps no instance alive. */
function dropLater(member: Definition, weakOwner: WeakRef<object>, key: [Key] | undefined): () => void {
  return () => {
    const owner = weakOwner.deref();
    if (owner) dropHere(member, owner, key);
  };
}

interface Forgetting {
  /** Forgets only what a call with these would find, in any partition. */
  readonly args?: unknown[];
  readonly onlyThisPartition?: boolean;
  /** The new value does not come from a replica, so `replicaLag` does not apply. */
  readonly isReplaced?: boolean;
}

/** Forgets all that a member holds for `self`, or one key of it. */
export function forget(member: Definition, self: unknown, how: Forgetting = {}): void {
  const owner = member.ownerOf(self);
  if (!owner) return;
  // A call without a receiver may have been meant for `self`, as with a static method passed as a callback.
  if (owner !== member && member.options.scope !== 'cluster') forget(member, undefined, how);
  let key: [Key] | undefined;
  try {
    if (how.args)
      key = [
        how.onlyThisPartition
          ? member.steps.key.apply(self, how.args)
          : keyOfArguments(member, self, how.args),
      ];
  } catch (error) {
    // A refused key has no entry. If a callback threw, only clearing is sure to reach the entry.
    if (error instanceof MemokitError) return;
  }
  // Calls with other arguments may be meant too.
  if (key && standsInForKey(member, key[0])) key = undefined;
  nowAndAtCommit(() => {
    const [cache] = dropHere(member, owner, key);
    const tags = (cache && secondTierOf(member)?.delete(cache, key?.[0], !key)) ?? [];
    if (settings.replicaLag && !how.isReplaced)
      repeatAfterLag(tags, dropLater(member, new WeakRef(owner), key));
  });
}
