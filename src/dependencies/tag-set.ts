import { shared } from '../support/shared';
import { ignore } from '../support/values';
import { clock } from './clock';
import type { Dependency } from './dependency';
import { newTagIndex, type TagIndex, tagIndex, tagsIn } from './tag-index';

export const MOST_TAGS = 100_000;
/** From this many tags on, it pays to ask the index before walking a graph. */
export const LARGE = 256;
/** A graph may have this many parts before their number is held against that of its distinct tags. */
const SPARE_PARTS = 20_000;

export const hooks = shared('tag hooks', {
  /** The first invalidation brings the way to check a set, so a bundle that invalidates nothing goes without it. */
  check: ignore as (set: TagSet) => void,
  /** This is for `dispose`. All else finds out when it next looks. */
  invalidated: ignore as (tags: readonly string[]) => void,
});

const isRedundant = ({ parts, tags }: TagIndex, share = 1): boolean =>
  parts > share * (SPARE_PARTS + 4 * tags.size);

/**
 * The tags that a value was built from, as one dependency. It points at the sets of inner calls and does not
 * copy their tags, so a deep recursion or a diamond costs one link for each call. It remembers when it was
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
    else if (this.weight >= LARGE && heaviest <= MOST_TAGS && this.isCurrent()) {
      // Many small sets take more room than their tags do.
      if (heaviest && this.weight <= 4 * parts.length) this.flatten();
      // Shared tags count more than once, so the weight is corrected each time that it has doubled.
      if (this.weight > MOST_TAGS || (heaviest >= LARGE && Math.clz32(this.weight) < Math.clz32(heaviest)))
        this.index();
    }
  }

  /** For a value whose tags could not be read. What cannot be invalidated is never current. */
  static unknown(since: number): TagSet {
    return new TagSet([], since).endAt(since);
  }

  isCurrent(): boolean {
    if (this.validThrough < clock.invalidatedAt && !this.isOutdated) hooks.check(this);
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

  /** Adds a current set to the index. Where the other sets in there blur the count, it starts a new one. */
  index(): void {
    let index = tagIndex()?.add(this);
    const most = this.weight > MOST_TAGS ? MOST_TAGS : 2 * MOST_TAGS;
    if (!index || index.tags.size > most || isRedundant(index)) {
      index = newTagIndex().add(this);
      // A series in which each value builds on the last would otherwise keep a link for every call ever made.
      if (isRedundant(index, 0.75)) {
        this.flatten();
        index = newTagIndex().add(this);
      }
    }
    this.weight = Math.min(this.weight, index.tags.size);
  }

  private flatten(): void {
    this.parts = tagsIn(this);
    this.weight = this.parts.length;
  }
}

const setsOfLists = shared('sets of lists', new WeakMap<readonly string[], TagSet>());

/** For a list that never changes. Runs that start at the same time share the set, which saves memory. */
export function setOfList(tags: readonly string[], since: number): TagSet {
  let set = setsOfLists.get(tags);
  if (set?.since !== since) setsOfLists.set(tags, (set = new TagSet(tags, since)));
  return set;
}
