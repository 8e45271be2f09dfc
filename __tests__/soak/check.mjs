import { OUTAGE } from './members.cjs';

const BOUND_MS = 2000;
/** A call may wait for the lapsed lease of each layer, and for a stalled process. Past this it was stuck. */
const LONGEST_CALL_MS = 15_000;

/** When a read must begin to see a write, by the guarantee. Times come from the machine's monotonic clock. */
function deadline(write, read, { losses, cutOffs }) {
  // Only a restore reaches what has no tag, and only while Redis has not lost it before others could hear.
  const mayBeLost = (at) => at > write.invalidatedAt && at < write.propagatedAt + BOUND_MS;
  if (read.isUntagged && (!write.isRestore || losses.some(mayBeLost))) return Infinity;
  if (read.isPage && !write.reachesPages) return Infinity;
  if (write.process === read.process) return write.invalidatedAt;
  const { propagatedAt = Infinity } = write;
  // What has no tag stays in use while its process is cut off, so there the bound begins when that ends.
  const delays = ({ from, to }) => read.isUntagged && from < propagatedAt + BOUND_MS && to > propagatedAt;
  return (cutOffs.findLast(delays)?.to ?? propagatedAt) + (read.local ? BOUND_MS : 0);
}

/** The reads that were stuck or failed, or returned another key's value, or `missed` a write that the guarantee says they see. */
export function violations(reads, writes, faults) {
  const byKey = new Map();
  for (const write of writes) (byKey.get(write.key) ?? byKey.set(write.key, []).get(write.key)).push(write);
  return reads.flatMap((read) => {
    if (read.endedAt - read.startedAt > LONGEST_CALL_MS) return read;
    if (!('value' in read) || (read.mayFail && read.value?.error === OUTAGE)) return [];
    if (read.value?.key !== read.key) return read;
    const missed = byKey
      .get(read.key)
      ?.find((write) => write.version > read.value.version && deadline(write, read, faults) < read.startedAt);
    return missed ? { ...read, missed } : [];
  });
}
