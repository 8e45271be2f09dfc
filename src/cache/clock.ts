import { shared } from '../support/shared';
import { killTag } from './tags';

const MOST_REMEMBERED = 20_000;

/**
 * The logical clock that orders runs and invalidations: it ticks once per invalidated tag. While a
 * run that learns tags from its result is watching, the latest invalidations are remembered for it.
 */
export const clock = shared('clock', { now: 0, watchers: 0, recent: [] as string[] });

/** Invalidates in this process only. */
export function invalidateHere(tags: Iterable<string>): void {
  for (const name of tags) {
    killTag(name);
    clock.now++;
    // The bound is for runs that never settle.
    if (clock.watchers && clock.recent.push(name) > MOST_REMEMBERED)
      clock.recent.splice(0, MOST_REMEMBERED / 2);
  }
}

export function stopWatching(): void {
  if (--clock.watchers === 0) clock.recent = [];
}

/** The last time at which none of `tags` had been invalidated since `since`; Infinity if that still holds. */
export function validThrough(tags: readonly string[], since: number): number {
  if (since === clock.now || tags.length === 0) return Infinity;
  const oldest = clock.now - clock.recent.length;
  if (since < oldest) return since;
  const names = new Set(tags);
  for (let time = since; time < clock.now; time++) if (names.has(clock.recent[time - oldest])) return time;
  return Infinity;
}
