// Invalidates tags in this process, and keeps the clock's memory of that bounded.
import { shared } from '../support/shared';
import { WeakList } from '../support/weak';
import { ANYTHING, clock, EVERYTHING, firstInvalidation, forgetThrough, mark } from './clock';
import { addToIndex, compact, tagIndex, tagsIn, touchIndex } from './tag-index';
import { LARGE, MOST_TAGS, type TagSet, upkeep } from './tag-set';

/** Tag sets that are kept for long. It holds no value, since a WeakRef keeps it alive until its turn ends. */
export interface Holder {
  /** About how many sets it has. The default is one. */
  readonly size?: number;
  /** Checks each of them, after which none of them needs the markers that exist now. */
  recheck(): void;
}

const FEWEST_REMEMBERED = 10_000;

/** Caches keep their books on tags with these, which a bundle that has no way to invalidate goes without. */
export const bookkeeping = shared<Partial<Bookkeeping>>('bookkeeping', {});
type Bookkeeping = { keepChecking: typeof keepChecking; Ledger: typeof Ledger; TagWatch: typeof TagWatch };

const books = shared('books of tags', {
  watches: /* @__PURE__ */ new WeakList<{ hear(tags: readonly string[]): void }>(),
  holders: /* @__PURE__ */ new WeakList<Holder>(),
  /** Invalidations since markers were last forgotten, and how many it takes to do so again. */
  marked: 0,
  due: FEWEST_REMEMBERED,
  checkedAt: 0,
});

/** Has a holder checked before markers are forgotten, so that it stays valid however long it goes unread. */
function keepChecking(holder: Holder): void {
  // Instances often share a set, which then needs to be listed only once.
  if (books.holders.last() !== holder) books.holders.push(holder);
}

/** It waits for as many invalidations as there are sets to check, so each invalidation pays for one. */
function forgetOldMarkers(): void {
  const holders = [...books.holders];
  books.due = holders.reduce((sets, { size = 1 }) => sets + size, FEWEST_REMEMBERED / 2);
  books.due = Math.max(books.due, FEWEST_REMEMBERED);
  if (books.marked < books.due) return;
  books.marked = 0;
  for (const holder of holders) holder.recheck();
  // The newer markers stay for runs in progress, whose result tags are not known yet.
  forgetThrough(books.checkedAt);
  books.checkedAt = clock.now;
}

function needsCheck(set: TagSet): boolean {
  if (set.validThrough >= clock.invalidatedAt || set.isOutdated) return false;
  const index = set.weight < LARGE ? undefined : tagIndex();
  if (!index?.nodes.has(set) || index.touchedAt > set.validThrough) return true;
  set.validThrough = clock.now;
  return false;
}

/** Checks the parts first. It keeps a stack of its own, as a chain can be deeper than the call stack. */
function check(root: TagSet): void {
  if (!needsCheck(root)) return;
  for (const pending = [root]; pending.length;) {
    const set = pending.at(-1)!;
    let end = Infinity;
    for (const part of needsCheck(set) ? set.parts : []) {
      if (typeof part === 'string') end = Math.min(end, firstInvalidation(part, set.validThrough) - 1);
      else if (part.isOutdated) end = Math.min(end, part.validThrough);
      else {
        // The index may have vouched for the whole without visiting the part.
        part.validThrough = Math.max(part.validThrough, set.validThrough);
        if (needsCheck(part)) pending.push(part);
      }
    }
    if (pending.at(-1) !== set) continue;
    if (end < Infinity) set.endAt(end);
    else if (!set.isOutdated) set.validThrough = clock.now;
    pending.pop();
  }
  if (root.weight >= LARGE && root.weight <= MOST_TAGS && !root.isOutdated) addToIndex(root);
}

/** The sets that one cache has had lately, all that it still has among them. */
export class Ledger implements Holder {
  private sets: Holder[] = [];
  private room = 0;

  constructor() {
    keepChecking(this);
  }

  get size(): number {
    return this.sets.length;
  }

  /** Returns whether the list has doubled, so that it is time to rewrite it with the sets that are still in use. */
  add(set: Holder): boolean {
    return set !== this.sets.at(-1) && this.sets.push(set) > this.room + 8;
  }

  rewrite(sets: Holder[]): void {
    this.sets = sets;
    this.room = 2 * sets.length;
  }

  recheck(): void {
    for (const set of this.sets) set.recheck();
  }
}

/** For a cache that must hear of an invalidation at once. Here, and only here, a tag leads to what carries it. */
export class TagWatch<Item> {
  private readonly byTag = new Map<string, Set<Item>>();
  private readonly tagsOf = new Map<Item, string[]>();

  constructor(private readonly onTouched: (items: Item[]) => void) {
    books.watches.push(this);
  }

  add(item: Item, set: TagSet | undefined, furtherTags: readonly string[]): void {
    const tags = [...tagsIn(set), ...furtherTags];
    if (tags.length) this.tagsOf.set(item, tags);
    for (const tag of tags) this.byTag.set(tag, (this.byTag.get(tag) ?? new Set<Item>()).add(item));
  }

  remove(item: Item): void {
    for (const tag of this.tagsOf.get(item) ?? [])
      if (this.byTag.get(tag)?.delete(item) && !this.byTag.get(tag)!.size) this.byTag.delete(tag);
    this.tagsOf.delete(item);
  }

  hear(tags: readonly string[]): void {
    if (this.tagsOf.size === 0) return;
    const touched = tags.includes(EVERYTHING) ? [...this.byTag.keys()] : [ANYTHING, ...tags];
    this.onTouched([...new Set(touched.flatMap((tag) => [...(this.byTag.get(tag) ?? [])]))]);
  }
}

function withUpkeep<Invalidate>(invalidate: Invalidate): Invalidate {
  Object.assign(upkeep, { check, compact });
  Object.assign(bookkeeping, { keepChecking, Ledger, TagWatch });
  return invalidate;
}

/** The upkeep begins when this is loaded. The mark lets a bundler drop it, with this, from a program that never calls it. */
export const invalidateHere = /* @__PURE__ */ withUpkeep((tags: readonly string[]): void => {
  for (const tag of tags) {
    mark(tag);
    touchIndex(tag);
    if (++books.marked >= books.due) forgetOldMarkers();
  }
  for (const watch of books.watches) watch.hear(tags);
});
