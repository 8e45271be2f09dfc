// The logical clock that orders runs and invalidations, and its memory of when each tag was invalidated.
import { shared } from '../support/shared';

/** Invalidating this tag invalidates whatever has any tag. */
export const EVERYTHING = 'memokit:all';
/** Whoever hears this tag clears every member, tagged or not. It is sent beside `EVERYTHING`, and no entry carries it. */
export const EVERY_MEMBER = 'memokit:members';
/** What carries this tag is invalidated by every invalidation. It stands for tags that could not be seen. */
export const ANYTHING = 'memokit:any';

/** Such a tag is not passed on to outer runs, since deleting by member does not pass. */
export const isOwnTag = (tag: string): boolean => tag.startsWith('memokit:');

export const clock = shared('clock', {
  /** Rises with every invalidation, by tag or by member, and with whatever else must be told from all before it. */
  now: 0,
  /** When a tag was last invalidated. What was checked since then needs no new check. */
  invalidatedAt: 0,
  /** The same for memokit's own tags, which stand for keys and caches in a store. */
  ownInvalidatedAt: 0,
  /** When `EVERY_MEMBER` was last heard. */
  clearedAt: 0,
  /**
   * Set while other processes can invalidate tags. It tells whether what was read from `since` on may have missed
   * one of theirs for longer than the guarantee allows. `now` saves it reading `Date.now()`, unless that is 0.
   */
  isInDoubt: undefined as ((since: number, now?: number) => boolean) | undefined,
});

const history = shared('history of tags', {
  /** Nothing is known of the times up to this one, so a tag that was last checked before it is invalid. */
  floor: 0,
  /** For each tag the times at which it was invalidated, oldest first. */
  markers: new Map<string, number[]>(),
});

export function mark(tag: string): void {
  const time = (clock.invalidatedAt = ++clock.now);
  if (isOwnTag(tag)) clock.ownInvalidatedAt = time;
  if (tag === EVERYTHING) return forgetThrough(time);
  const times = history.markers.get(tag);
  if (times) times.push(time);
  else history.markers.set(tag, [time]);
}

/** The position of the first of the sorted `times` that is after `time`. */
function positionAfter(times: number[], time: number): number {
  let low = 0;
  for (let high = times.length; low < high;) {
    const middle = (low + high) >> 1;
    if (times[middle] > time) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** When `tag` was first invalidated after `since`; Infinity if it has not been. */
export function firstInvalidation(tag: string, since: number): number {
  if (since >= clock.invalidatedAt) return Infinity;
  if (since < history.floor || tag === ANYTHING) return since + 1;
  const times = history.markers.get(tag);
  return times?.[positionAfter(times, since)] ?? Infinity;
}

export function forgetThrough(time: number): void {
  history.floor = Math.max(history.floor, time);
  for (const [tag, times] of history.markers) {
    const forgotten = positionAfter(times, time);
    if (forgotten === times.length) history.markers.delete(tag);
    else if (forgotten) times.splice(0, forgotten);
  }
}
