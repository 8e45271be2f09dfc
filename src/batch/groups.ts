// Which calls may be merged: those with the same cache, further arguments, partition and transaction.
// A batch runs in its first caller's context, so that holds for a member with `partition: false` too.
import { currentBypass } from '../context/context';
import { identityOf } from '../keys/identity';
import { type Key, tokensOf } from '../keys/key';
import { keyOf } from '../keys/tokenize';
import { type Call, ownerOf } from '../member/address';
import { currentPartition } from '../member/partition';

/** Undefined for a call that has no cache to share, or whose key cannot be made. It merges with no other. */
export function groupOf(
  { member, self, shelf }: Pick<Call, 'member' | 'self' | 'shelf'>,
  args: unknown[],
): Key | undefined {
  const bypass = currentBypass();
  const place = shelf ?? (bypass && ownerOf(member, self));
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
