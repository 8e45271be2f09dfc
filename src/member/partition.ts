// Reads the caller's partition, and tells when it is no longer the one that a call was made under.
import type { Key } from '../keys/key';
import { partitionIn } from '../keys/pattern';
import { keyText } from '../keys/serialize';
import { keyOf } from '../keys/tokenize';
import { MemokitError, setUpFault } from '../support/errors';
import { settings } from '../support/settings';
import { shared } from '../support/shared';
import { callForKey } from './key-callbacks';
import type { Member } from './member';

const reading = shared('partition', { isUnderWay: false });

const PARTITION_CHANGED =
  'its partition changed while a call was under way, so the result was neither shared nor kept, and no method was ' +
  'started for it afterwards. Give each tenant a context of its own, as with AsyncLocalStorage.run, and do not change that.';

export function isPartitioned(member: Member): boolean {
  return settings.partition !== undefined && member.options.partition;
}

/** The caller's partition as text, if there are partitions. */
export function currentPartition(portable: boolean): string | undefined {
  const { partition } = settings;
  if (!partition) return undefined;
  if (reading.isUnderWay) {
    throw setUpFault(
      'MEMOKIT_PARTITION',
      'it is called by `partition`, so it can have no partition there, and runs uncached. Give it `partition: false`.',
    );
  }
  reading.isUnderWay = true;
  try {
    return keyText(keyOf([callForKey('partition', partition, undefined, [])], portable));
  } finally {
    reading.isUnderWay = false;
  }
}

/** To be asked in the context of the call whose key this is. A change is reported. */
export function hasPartitionChanged({ member, key }: { member: Member; key: Key }): boolean {
  const before = partitionIn(key);
  // While the callback is being read, asking it again would fail.
  if (before === undefined || !settings.partition || reading.isUnderWay) return false;
  const read = (): string | undefined => currentPartition(member.options.scope === 'cluster');
  try {
    const now = read();
    // A callback that gives something new each time shares nothing anyway.
    if (now === before || now !== read()) return false;
  } catch {
    // It gave a partition when the call was made, so that is gone.
  }
  member.meter.reportOnce('MEMOKIT_PARTITION', PARTITION_CHANGED, undefined, PARTITION_CHANGED);
  return true;
}

/** What a call is rejected with if its method would start, or has run for others, under another partition. */
export function partitionChanged({ meter }: Member): MemokitError {
  return new MemokitError('MEMOKIT_PARTITION', `${meter.name}: ${PARTITION_CHANGED}`);
}
