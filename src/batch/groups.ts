// Which calls may be merged: those with the same cache, further arguments, partition and transaction.
// A batch runs in its first caller's context, so that holds for a member with `partition: false` too.
import { currentBypass } from '../context/context';
import type { Call } from '../kernel/steps';
import { identityOf, type Key, tokensOf } from '../keys/key';
import { keyOf } from '../keys/tokenize';
import { currentPartition } from '../layers/partition';

/** Undefined for a call that has no cache to share, or whose key cannot be made. It merges with no other. */
export function groupOf({
  member,
  self,
  storage,
  args,
}: Pick<Call, 'member' | 'self' | 'storage' | 'args'>): Key | undefined {
  const bypass = currentBypass();
  const place = storage ?? (bypass && member.ownerOf(self));
  try {
    return (
      place && [
        identityOf(place),
        bypass && identityOf(bypass),
        currentPartition(false),
        ...tokensOf(keyOf(args.slice(1), false)),
      ]
    );
  } catch {
    return undefined;
  }
}
