// Invalidation by member: of one key, or of all that a member holds for one instance.
import type { Cache } from '../cache/cache';
import { slotKey } from '../cache/slots';
import { enclosingTransactions } from '../context/bypass';
import type { Key } from '../keys/key';
import { KeyPattern } from '../keys/pattern';
import { keyFor, keyOfArguments, ownerOf, standsInForKey, subclassOf } from '../member/address';
import type { Member } from '../member/member';
import { repeatAfterLag } from '../run/invalidations';
import { secondTierOf } from '../run/second-tier';
import { MemokitError } from '../support/errors';
import { settings } from '../support/settings';
import { clock } from '../validity/clock';

/** Until a transaction commits, others can read and cache the old rows. So what it invalidates is repeated at its end. */
export function nowAndAtCommit(invalidate: () => void): void {
  for (const { actions } of enclosingTransactions()) actions.push(invalidate);
  invalidate();
}

/** The key is in a list of its own, since `undefined` is a key too. Returns the caches that it has reached. */
function dropHere(member: Member, owner: object, key: [Key] | undefined): Cache[] {
  member.deletedAt = ++clock.now;
  member.slots?.delete(slotKey(owner));
  const caches = member.scope.cachesToInvalidate(owner, subclassOf(member, owner));
  for (const cache of caches) {
    if (key) for (const pattern of KeyPattern.allFor(key[0])) cache.deleteMatching(pattern);
    else cache.clear();
  }
  return caches;
}

/** It is made apart from the call, so that waiting for replicas keeps no instance alive. */
function dropLater(member: Member, weakOwner: WeakRef<object>, key: [Key] | undefined): () => void {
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
export function forget(member: Member, self: unknown, how: Forgetting = {}): void {
  const owner = ownerOf(member, self);
  if (!owner) return;
  // A call without a receiver may have been meant for `self`, as with a static method passed as a callback.
  if (owner !== member && member.options.scope !== 'cluster') forget(member, undefined, how);
  let key: [Key] | undefined;
  try {
    if (how.args) key = [(how.onlyThisPartition ? keyFor : keyOfArguments)(member, self, how.args)];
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
