// Invalidates tags in this process, and keeps the clock's memory of that bounded.
import { shared } from '../support/shared';
import { WeakList } from '../support/weak';
import { clock, firstInvalidation, forgetThrough, mark } from './clock';
import { tagIndex, touchIndex } from './tag-index';
import { hooks, LARGE, MOST_TAGS, type TagSet } from './tag-set';

/** Tag sets that are kept for long. It holds no value, since a WeakRef keeps it alive until its turn ends. */
export interface Holder {
  /** About how many sets it has. The default is one. */
  readonly size?: number;
  /** Checks each of them, after which none of them needs the markers that exist now. */
  recheck(): void;
}

const FEWEST_REMEMBERED = 10_000;

const books = shared('holders', {
  holders: new WeakList<Holder>(),
  /** Invalidations since markers were last forgotten, and how many it takes to do so again. */
  marked: 0,
  due: FEWEST_REMEMBERED,
  checkedAt: 0,
});

/** Has a holder checked before markers are forgotten, so that it stays valid however long it goes unread. */
export function keepChecking(holder: Holder): void {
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
  if (root.weight >= LARGE && root.weight <= MOST_TAGS && !root.isOutdated) root.index();
}

export function invalidateHere(tags: readonly string[]): void {
  hooks.check = check;
  for (const tag of tags) {
    mark(tag);
    touchIndex(tag);
    if (++books.marked >= books.due) forgetOldMarkers();
  }
  hooks.invalidated(tags);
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
