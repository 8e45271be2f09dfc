import { shared } from '../support/shared';

/**
 * Entries and runs point at their tags, never the other way round. Invalidating one flips a flag,
 * whatever the number of entries, and a tag keeps no instance alive.
 */
export interface Tag {
  readonly name: string;
  live: boolean;
  /** The number of caches that carry it. At 0 it is forgotten. */
  carriers: number;
}

/** How many entries and runs of one cache carry each tag. */
export type TagCounts = Map<Tag, number>;

const liveTags = shared('tags', new Map<string, Tag>());

function dropCarrier(tag: Tag): void {
  if (--tag.carriers === 0 && tag.live) liveTags.delete(tag.name);
}

/** A cache that dies with its instance removes no entries, so its tags are released here. */
const deadCaches = new FinalizationRegistry<TagCounts>((counts) =>
  counts.forEach((_, tag) => dropCarrier(tag)),
);

export function tagCountsFor(cache: object): TagCounts {
  const counts: TagCounts = new Map();
  deadCaches.register(cache, counts);
  return counts;
}

export function holdTag(counts: TagCounts, name: string): Tag {
  let tag = liveTags.get(name);
  if (!tag) liveTags.set(name, (tag = { name, live: true, carriers: 0 }));
  const count = counts.get(tag) ?? 0;
  if (count === 0) tag.carriers++;
  counts.set(tag, count + 1);
  return tag;
}

export function releaseTag(counts: TagCounts, tag: Tag): void {
  const count = counts.get(tag)! - 1;
  if (count > 0) counts.set(tag, count);
  else {
    counts.delete(tag);
    dropCarrier(tag);
  }
}

export function allLive(tags: Tag[] | undefined): boolean {
  return tags === undefined || tags.every((tag) => tag.live);
}

export function killTag(name: string): void {
  const tag = liveTags.get(name);
  if (tag) tag.live = false;
  liveTags.delete(name);
}
