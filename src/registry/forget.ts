import { remoteFor } from '../flight/policy';
import type { Key } from '../keys/key';
import { MemokitError } from '../support/errors';
import type { Member } from './member';

/** Forgets all that a member holds for `self`; with `args`, only what a call with them would find. */
export function forget(member: Member, self: unknown, args?: unknown[]): void {
  const { scope } = member.options;
  const owner = member.ownerOf(self);
  if (!owner) return;
  let key: [Key] | undefined;
  try {
    // A call without a receiver may have been meant for `self`, as with a static method passed as a callback.
    if (owner !== member && scope !== 'cluster') forget(member, undefined, args);
    // Other processes may have entries that this one never had.
    if (scope === 'cluster') member.cacheFor(self);
    if (args) key = [member.keyFor(self, args)];
  } catch (error) {
    // A refused key has no entry. If a callback threw, only clearing is sure to reach the entry.
    if (error instanceof MemokitError) return;
  }
  member.values.delete(owner);
  for (const [i, reader] of member.reading.entries()) if (reader === self) member.reading[i] = undefined;

  const cache = scope === 'request' ? member.keepOnlyThisRequest(owner) : member.caches.get(owner);
  if (key) cache?.delete(key[0]);
  else cache?.clear();
  if (cache) remoteFor(member)?.forget(cache, key);
}
