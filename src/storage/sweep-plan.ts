import { clock } from '../dependencies/clock';
import type { Ledger } from '../dependencies/invalidate';
import type { Lifetime } from './entry';

/** A sweep reads every entry, so it is followed by a rest that keeps sweeping near 1% of a core. */
const REST_PER_MS_OF_WORK = 100;
/** What one entry can cost in ms: from reading its times to checking many layers of tags. */
const LEAST_WORK = 0.0001;
const MOST_WORK = 0.01;
/** A sweep of more entries stalls the process. Such a one is put off, as is one that follows a sweep in vain. */
const LARGE_CACHE = 1024;
/** A sample can miss what there is to release, and only a sweep gives hits their shortcut back. */
const MOST_PUT_OFF = 7;

/** When a cache should next release its expired and invalidated entries. There are no timers: calls ask. */
export class SweepPlan {
  /** Whether the cache has had a set of tags, and the list of those after the first. */
  hasHadTags = false;
  ledger: Ledger | undefined = undefined;
  private firstExpiry = Infinity;
  /** Between these two times every entry is fresh. */
  private lastStored = -Infinity;
  private firstStale = Infinity;
  /** Whether an entry has had a lifetime that each hit must ask or tell. */
  private hasConditions = false;
  /** Whether an entry has had those, or any dependency. */
  private needsCare = false;
  private checkedThrough = Infinity;
  private sweptAt = -Infinity;
  private rest = 0;
  private delaysLeft = 0;

  /** Whether no entry can have expired or been invalidated. A call then need not read the time. */
  isIdle(): boolean {
    return this.firstExpiry === Infinity && this.checkedThrough >= clock.invalidatedAt;
  }

  /** If so, a hit need not look at its entry's lifetime. */
  areAllFresh(): boolean {
    if (this.checkedThrough < clock.invalidatedAt || this.hasConditions) return false;
    if (clock.isInDoubt !== undefined && this.needsCare) return false;
    return this.firstStale === Infinity || this.areAllInTime();
  }

  /** If so, a hit has no dependency to pass on either. Such a cache nearly always has a `ttl`, so this reads the time. */
  areAllBare(): boolean {
    return this.needsCare === false && this.areAllInTime();
  }

  private areAllInTime(): boolean {
    const now = Date.now();
    return now < this.firstStale && now >= this.lastStored;
  }

  isDue(now: number): boolean {
    const hasWork = now >= this.firstExpiry || this.checkedThrough < clock.invalidatedAt;
    return hasWork && Math.abs(now - this.sweptAt) >= this.rest;
  }

  /** Whether a sweep that is due may give way to another rest, if a sample shows little to release. */
  mayPutOff(): boolean {
    return this.rest > 0 && this.delaysLeft > 0;
  }

  /** Each rest is twice as long as the last, since samples have a cost too. */
  putOff(now: number): void {
    this.sweptAt = now;
    this.rest *= 2;
    this.delaysLeft--;
  }

  /** For an entry that is current now. */
  include(lifetime: Lifetime): void {
    this.firstExpiry = Math.min(this.firstExpiry, lifetime.keptUntil());
    this.firstStale = Math.min(this.firstStale, lifetime.freshUntil);
    this.lastStored = Math.max(this.lastStored, lifetime.storedAt);
    if (!lifetime.isSimple()) this.hasConditions = true;
    if (lifetime.tags ?? lifetime.others) this.checkedThrough = Math.min(this.checkedThrough, clock.now);
    this.needsCare = this.hasConditions || this.checkedThrough < Infinity;
  }

  /** The entries that survive the sweep are then included again. */
  restart(): void {
    this.firstExpiry = this.firstStale = this.checkedThrough = Infinity;
    this.lastStored = -Infinity;
    this.rest = 0;
  }

  /** The clock counts whole milliseconds and may jump, so its word holds only within what `entries` can cost. */
  restAfter(startedAt: number, entries: number, survivors: number): void {
    this.delaysLeft = survivors === entries || survivors > LARGE_CACHE ? MOST_PUT_OFF : 0;
    this.sweptAt = Date.now();
    const work = Math.min(Math.max(this.sweptAt - startedAt - 1, entries * LEAST_WORK), entries * MOST_WORK);
    this.rest = Math.floor(work * REST_PER_MS_OF_WORK);
  }
}
