import { shared } from '../support/shared';
import { ignore } from '../support/values';
import { ANYTHING, clock } from './clock';
import type { Dependency } from './dependency';

export const MOST_TAGS = 100_000;
/** From this many tags on, it pays to ask the index before walking a graph. */
export const LARGE = 256;
/** Up to this many tags are copied from inner sets, since a list takes less memory than a graph, and less time to check. */
const SMALL = 8;

/** Work that only invalidation needs, and brings. A bundle that has no way to invalidate keeps these stand-ins. */
export const upkeep = shared('upkeep of tags', {
  check: ignore as (set: TagSet) => void,
  /** For a new and large set. The stand-in errs on the safe side, since another bundle may yet invalidate. */
  compact(set: TagSet, _heaviestPart: number): void {
    set.parts = [ANYTHING];
    set.weight = 1;
  },
});

/** Undefined unless the inner sets are mere lists. A deep graph can have few tags too, and is not walked. */
function shortListOf(parts: TagSet['parts']): string[] | undefined {
  const tags: string[] = [];
  for (const part of parts)
    for (const tag of typeof part === 'string' ? [part] : part.parts)
      if (typeof tag !== 'string' || tags.push(tag) > SMALL) return undefined;
  // An array that grew has spare room.
  return tags.slice();
}

/**
 * The tags that a value was built from, as one dependency. It points at the sets of inner calls and copies
 * only a few tags, so a deep recursion or a diamond costs one link for each call. It remembers when it was
 * last checked, so a hit is one comparison while nothing is invalidated. Nothing points from a tag to a set,
 * so a tag keeps nothing alive, and a set holds no value.
 */
export class TagSet implements Dependency {
  /** The last time at which it is known to have been current. That is final once it is outdated. */
  validThrough: number;
  isOutdated = false;
  /** No less than the number of its distinct tags, and over `MOST_TAGS` only if that number is. */
  weight = 0;

  /** The tags among `parts` are judged from `since`, which then becomes the start of its oldest part. */
  constructor(
    public parts: readonly (string | TagSet)[],
    public since: number,
  ) {
    this.validThrough = since;
    let heaviest = 0;
    let end = Infinity;
    for (const part of parts) {
      if (typeof part === 'string') this.weight++;
      else {
        if (!part.isCurrent()) end = Math.min(end, part.validThrough);
        this.weight += part.weight;
        this.since = Math.min(this.since, part.since);
        heaviest = Math.max(heaviest, part.weight);
      }
    }
    if (end < Infinity) void (this.isCurrent() && this.endAt(end));
    else if (this.weight >= LARGE && heaviest <= MOST_TAGS && this.isCurrent())
      upkeep.compact(this, heaviest);
    else if (heaviest && this.weight <= SMALL) this.parts = shortListOf(parts) ?? parts;
  }

  /** For a value whose tags could not be read. What cannot be invalidated is never current. */
  static unknown(since: number): TagSet {
    return new TagSet([], since).endAt(since);
  }

  isCurrent(): boolean {
    if (this.validThrough < clock.invalidatedAt && !this.isOutdated) upkeep.check(this);
    return !this.isOutdated;
  }

  recheck(): void {
    this.isCurrent();
  }

  endAt(time: number): this {
    this.isOutdated = true;
    this.validThrough = time;
    this.parts = [];
    return this;
  }

  /** Whether one of its tags had already been invalidated at `time`. */
  wasOutdatedAt(time: number): boolean {
    return !this.isCurrent() && time > this.validThrough;
  }
}

const setsOfLists = shared('sets of lists', new WeakMap<readonly string[], TagSet>());

/** For a list that never changes. Runs that start at the same time share the set, which saves memory. */
export function setOfList(tags: readonly string[], since: number): TagSet {
  let set = setsOfLists.get(tags);
  if (set?.since !== since) setsOfLists.set(tags, (set = new TagSet(tags, since)));
  return set;
}
