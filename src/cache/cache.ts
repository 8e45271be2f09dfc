import type { Key } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import type { Meter } from '../observe/meter';
import { type Entry, isUsable } from './entry';
import { Eviction } from './eviction';
import { allLive, holdTag, releaseTag, type Tag, tagCountsFor, type TagCounts } from './tags';

export interface Limits {
  readonly max: number;
  readonly lru: boolean;
  readonly meter: Meter;
}

/** A sweep reads every entry. Waiting 1 ms per this many between sweeps keeps that near 1% of a core. */
const ENTRIES_PER_SWEEP_MS = 100;

/** The settled entries of one member for one owner. Extending KeyMap saves an object and a step per hit. */
export class Cache extends KeyMap<Entry> {
  private eviction = new Eviction();
  private tagCounts: TagCounts | undefined = undefined;
  private sweepAt: number | undefined = undefined;

  constructor(readonly limits: Limits) {
    super();
  }

  /** The entry, if it is fresh or no more than `grace` ms past that. */
  find(key: Key, grace: number): Entry | undefined {
    const entry = this.get(key);
    return entry && this.isUsable(entry, grace) ? entry : undefined;
  }

  isUsable({ life }: Entry, grace: number): boolean {
    const { sweepAt } = this;
    // Reading the clock costs more than the rest of a hit, so a cache in which nothing expires skips it.
    if (sweepAt === undefined) return life === undefined || allLive(life.tags);
    const now = Date.now();
    if (now >= sweepAt) this.sweep(now);
    return life === undefined || isUsable(life, now, grace);
  }

  /** Records a hit. */
  touch(entry: Entry): void {
    this.eviction.touch(entry, this.limits.lru);
  }

  /** With `bounded` false the cache may pass `max`, until `shrink` is called. */
  store(entry: Entry, bounded: boolean): void {
    const replaced = this.get(entry.key);
    if (replaced) {
      entry.uses = replaced.uses;
      this.drop(replaced);
    }
    if (this.sweepAt !== undefined && Date.now() >= this.sweepAt) this.sweep(Date.now());
    const evicted = bounded ? this.evictTo(this.limits.max - 1) : 0;
    this.insert(entry);
    this.eviction.add(entry);
    if (entry.life) this.planSweep(entry.life.keptUntil);
    this.announce(evicted);
  }

  shrink(): void {
    this.announce(this.evictTo(this.limits.max));
  }

  drop(entry: Entry): void {
    this.remove(entry);
    this.eviction.remove(entry);
    this.release(entry.life?.tags);
  }

  dropAll(): void {
    if (this.tagCounts) for (const entry of this.items()) this.release(entry.life?.tags);
    this.removeAll();
    this.eviction = new Eviction();
    this.sweepAt = undefined;
  }

  /** Releases expired and invalidated entries, and returns how many are left. */
  sweep(now: number): number {
    let earliest = Infinity;
    for (const entry of this.items()) {
      if (!entry.life) continue;
      if (!isUsable(entry.life, now, Infinity)) this.drop(entry);
      else earliest = Math.min(earliest, entry.life.keptUntil);
    }
    this.sweepAt = undefined;
    this.planSweep(earliest);
    return this.eviction.size;
  }

  hold(names: readonly string[]): Tag[] {
    return names.map((name) => holdTag((this.tagCounts ??= tagCountsFor(this)), name));
  }

  release(tags: Tag[] | undefined): void {
    tags?.forEach((tag) => releaseTag(this.tagCounts!, tag));
  }

  private planSweep(deadline: number): void {
    if (deadline < (this.sweepAt ?? Infinity)) {
      const rested = Date.now() + Math.floor(this.eviction.size / ENTRIES_PER_SWEEP_MS);
      this.sweepAt = Math.min(this.sweepAt ?? Infinity, Math.max(deadline, rested));
    }
  }

  private evictTo(size: number): number {
    let evicted = 0;
    for (; this.eviction.size > size; evicted++)
      this.drop(this.eviction.victim(this.limits.max, this.limits.lru));
    return evicted;
  }

  /** Listeners may use the cache, so they hear of evictions only once it is whole again. */
  private announce(evictions: number): void {
    const { meter } = this.limits;
    meter.evictions += evictions;
    while (evictions--) meter.announce('eviction');
  }
}
