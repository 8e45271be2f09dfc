// Writes a computed value to the store, if it may be written.
import { ANYTHING, clock, EVERYTHING } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { tagsIn } from '../dependencies/tag-index';
import { isKeepable, isPrivate } from '../kernel/run';
import type { Member } from '../kernel/steps';
import { Fence } from './address';
import { pack, type Trip } from './entries';
import type { Lease } from './lease';

/** `fenced` means that nothing was written, but that no invalidation has touched the value. */
export type Written = 'written' | 'fenced' | 'refused' | 'away';

/** These members do not wait for another process's run, from which no value is likely to come. */
export const unstorable = new WeakSet<Member>();

/**
 * Undefined if the value may not be written. The store's fence covers invalidations after the lease. One from
 * before it may not have reached the memory that the value was built from, so that has to be heard first.
 * A hit on an untagged member leaves no trace in the run, and `invalidateAll` reaches those too, so every run waits.
 */
async function tagsToWrite({ link, run, address }: Trip, lease: Lease): Promise<string[] | undefined> {
  const { frame, since } = run;
  if (!(await lease.isCaughtUp()) || clock.clearedAt > since) return undefined;
  if ((frame.inheritedSince ?? Infinity) < link.hearingSince) invalidateHere([EVERYTHING]);
  if (run.hasEnded || isPrivate(run) || !isKeepable(run)) return undefined;
  if (frame.since < since && !new Fence(link, address, frame.since).isCurrent()) return undefined;
  const tags = tagsIn(frame.tags());
  return tags.includes(ANYTHING) ? undefined : tags;
}

/** `onSend` is called as the store is asked, since its answer holds for that moment. */
export async function writeBack(
  trip: Trip,
  value: unknown,
  ttl: number,
  onSend: () => void,
): Promise<Written> {
  const { link, run, lease, knownTags } = trip;
  const { member } = run.call;
  if (!link.isUp()) return 'away';
  const entry = ttl > 0 ? pack(link.store, run, value, ttl) : undefined;
  if (entry) unstorable.delete(member);
  else if (ttl > 0) unstorable.add(member);
  if (!lease || (ttl > 0 && !entry)) {
    lease?.release(true);
    onSend();
    // Hearing every invalidation up to now fences a value in memory as the store would.
    return (await link.catchUp()) ? 'fenced' : 'away';
  }
  const tags = await tagsToWrite(trip, lease);
  if (!tags) return 'refused';
  const accepted = await lease.write(
    [...new Set([...knownTags, ...tags, ...(entry?.tags ?? [])])],
    entry,
    onSend,
  );
  if (accepted === undefined) return 'away';
  return accepted ? (entry ? 'written' : 'fenced') : 'refused';
}
