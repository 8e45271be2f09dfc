// Writes a computed value to the store, if it may be written.
import { ANYTHING, clock, EVERYTHING } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { tagsIn } from '../dependencies/tag-index';
import { isKeepable, isPrivate } from '../kernel/run';
import type { Member, Run } from '../kernel/steps';
import type { Definition } from '../member/definition';
import type { Address } from './address';
import { pack } from './entries';
import { Fence } from './fence';
import type { Lease } from './lease';
import type { Link } from './link';

export interface Result {
  readonly member: Definition;
  readonly value: unknown;
  readonly ttl: number;
  readonly knownTags: readonly string[];
  /** Called as the store is asked, since its answer holds for that moment. */
  onSend(): void;
}

/** `fenced` means that nothing was written, but that no invalidation has touched the value. */
export type WriteOutcome = 'written' | 'fenced' | 'refused' | 'away';

const unstorable = new WeakSet<Member>();

/** Such a member does not wait for another process's run, from which no value is likely to come. */
export function hadUnstorableValue(member: Member): boolean {
  return unstorable.has(member);
}

/**
 * Undefined if the value may not be written. The store's fence covers invalidations after the lease. One from
 * before it may not have reached the memory that the value was built from, so that has to be heard first.
 * A hit on an untagged member leaves no trace in the run, and `invalidateAll` reaches those too, so every run waits.
 */
async function tagsToWrite(
  link: Link,
  run: Run,
  address: Address,
  lease: Lease,
): Promise<string[] | undefined> {
  const { frame, since } = run;
  if (!(await lease.isCaughtUp()) || clock.clearedAt > since) return undefined;
  if ((frame.inheritedSince ?? Infinity) < link.hearingSince) invalidateHere([EVERYTHING]);
  if (run.hasEnded || isPrivate(run) || !isKeepable(run)) return undefined;
  if (frame.since < since && !new Fence(link, address, frame.since).isCurrent()) return undefined;
  const tags = tagsIn(frame.tags());
  return tags.includes(ANYTHING) ? undefined : tags;
}

export async function writeBack(
  link: Link,
  run: Run,
  address: Address,
  lease: Lease | undefined,
  result: Result,
): Promise<WriteOutcome> {
  const { member, value, ttl, knownTags, onSend } = result;
  if (!link.isUp()) return 'away';
  const entry = ttl > 0 ? pack(link.store, member, value, ttl, run.frame) : undefined;
  if (entry) unstorable.delete(member);
  else if (ttl > 0) unstorable.add(member);
  if (!lease || (ttl > 0 && !entry)) {
    lease?.release(true);
    onSend();
    // Hearing every invalidation up to now fences a value in memory as the store would.
    return (await link.catchUp()) ? 'fenced' : 'away';
  }
  const tags = await tagsToWrite(link, run, address, lease);
  const accepted = tags
    ? await lease.write([...new Set([...knownTags, ...tags, ...(entry?.tags ?? [])])], entry, onSend)
    : false;
  if (accepted === undefined) return 'away';
  return accepted ? (entry ? 'written' : 'fenced') : 'refused';
}
