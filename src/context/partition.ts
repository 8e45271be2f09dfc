// Reads the caller's partition, and tells when it is no longer the one that a call was made under.
import { isToken, type Key, type Token } from '../keys/key';
import { partitionIn } from '../keys/pattern';
import { keyText } from '../keys/serialize';
import { keyOf } from '../keys/tokenize';
import type { Meter } from '../observe/meter';
import { MemokitError, setUpFault } from '../support/errors';
import { settings, shared } from '../support/shared';
import { checkPicked } from '../values/slips';

const reading = shared('partition', { isUnderWay: false });

const PARTITION_CHANGED =
  'its partition changed while a call was under way, so the result was neither shared nor kept, and no method was ' +
  'started for it afterwards. Give each tenant a context of its own, as with AsyncLocalStorage.run, and do not change that.';

/** The caller's partition as one token, if there are partitions. */
export function currentPartition(portable: boolean): Token {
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
    const value = partition();
    // A store knows every partition by its text. In memory only those need it that are no token, and it is marked there.
    if (
      !portable &&
      isToken(value) &&
      value !== undefined &&
      (typeof value !== 'string' || value.charCodeAt(0))
    )
      return value;
    const text = keyText(keyOf([checkPicked('partition', value, partition, undefined, [])], portable));
    return portable ? text : `\0${text}`;
  } finally {
    reading.isUnderWay = false;
  }
}

interface Addressed {
  readonly member: { readonly meter: Meter; readonly isPortable: boolean };
  readonly key: Key;
}

/** To be asked in the context of the call whose key this is. A change is reported. */
export function hasPartitionChanged({ member, key }: Addressed): boolean {
  const before = settings.partition && partitionIn(key);
  // While the callback is being read, asking it again would fail.
  if (before === undefined || reading.isUnderWay) return false;
  try {
    const now = currentPartition(member.isPortable);
    // A callback that gives something new each time shares nothing anyway.
    if (now === before || now !== currentPartition(member.isPortable)) return false;
  } catch {
    // It gave a partition when the call was made, so that is gone.
  }
  member.meter.reportOnce('MEMOKIT_PARTITION', PARTITION_CHANGED, undefined, PARTITION_CHANGED);
  return true;
}

/** What a call is rejected with if its method would start, or has run for others, under another partition. */
export function partitionChanged({ member }: Addressed): MemokitError {
  return new MemokitError('MEMOKIT_PARTITION', `${member.meter.name}: ${PARTITION_CHANGED}`);
}
