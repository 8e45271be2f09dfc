// Lists and searches the tags that a basis reaches: for a store, for a write, and to hold a run to its limit.
import type { Basis } from './basis';
import { ANYTHING } from './clock';

export const MOST_TAGS = 100_000;

interface Census {
  readonly tags: Set<string>;
  readonly bases: Set<Basis>;
}

/**
 * Only the latest census is kept, and only while its basis lives. In a recursion each basis reaches the
 * one that was counted before it, so carrying that count on keeps the whole recursion linear.
 */
let latest = new WeakMap<Basis, Census>();

function takeCensus(root: Basis): Census {
  const found: Census = { tags: new Set(), bases: new Set([root]) };
  let census = found;
  for (const basis of found.bases) {
    const earlier = latest.get(basis);
    if (earlier) census = earlier;
    if (census !== found && census.bases.has(basis)) continue;
    for (const part of basis.parts) {
      if (typeof part === 'string') found.tags.add(part);
      else found.bases.add(part);
    }
  }
  if (census !== found) {
    for (const tag of found.tags) census.tags.add(tag);
    for (const basis of found.bases) census.bases.add(basis);
  }
  return census;
}

export function tagsOf(basis: Basis): string[] {
  const { tags } = takeCensus(basis);
  latest = new WeakMap();
  return [...tags];
}

/** For a basis that is current. Its weight is only an upper bound, so a heavy one is counted exactly. */
export function hasTooManyTags(basis: Basis): boolean {
  if (basis.weight <= MOST_TAGS) return false;
  const census = takeCensus(basis);
  const { tags, bases } = census;
  latest = new WeakMap();
  if (bases.size > MOST_TAGS / 2 && bases.size > 4 * tags.size) {
    // A series in which each value builds on the last would otherwise keep a link for every call ever made.
    basis.parts = [...tags];
    basis.weight = 1 + tags.size;
  } else {
    latest.set(basis, census);
    basis.weight = tags.size + bases.size;
  }
  return tags.size > MOST_TAGS;
}

/** A test of whether a basis reaches one of `tags`. It remembers those that do not, so each is searched once. */
export function searchFor(tags: ReadonlySet<string>): (root: Basis) => boolean {
  const without = new WeakSet<Basis>();
  return (root) => {
    const seen = new Set([root]);
    for (const basis of seen) {
      for (const part of without.has(basis) ? [] : basis.parts) {
        if (typeof part !== 'string') seen.add(part);
        else if (part === ANYTHING || tags.has(part)) return true;
      }
    }
    for (const basis of seen) without.add(basis);
    return false;
  };
}
