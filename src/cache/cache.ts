import { afterOutermost, stack } from '../context/stack';
import { type Key, sameKey } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import type { KeyPattern } from '../keys/pattern';
import type { Meter } from '../observe/meter';
import type { Basis } from '../validity/basis';
import { type Holder, keepChecking } from '../validity/invalidate';
import { noteDeletion } from './deletions';
import { type Disposal, type Entry, type Life, QueuedEntry, stamp } from './entry';
import { Eviction } from './eviction';
import type { MissNote, Pending, Shelf } from './shelf';
import { SweepPlan } from './sweep-plan';

export interface Limits {
  readonly max: number;
  /** Whether `max` waits for the outermost synchronous call, so that a recursion stays linear. */
  readonly lenient: boolean;
  readonly lru: boolean;
  readonly meter: Meter;
}

/** Of the change in progress. No user code runs during one, so one count serves all caches. */
let unannouncedEvictions = 0;

/** The entries and runs of one member for one owner. Extending KeyMap saves an object, and a step for each hit. */
export class Cache extends KeyMap<QueuedEntry> implements Shelf, Holder {
  /** Runs are apart from entries, so eviction never meets one. */
  runs: KeyMap<Pending> | undefined = undefined;
  /** The failures that `retryAfter` remembers. Whatever deletes an entry deletes its failure too. */
  declare failures?: Cache;
  private eviction = new Eviction();
  /** Undefined while no entry has a life. */
  private sweeps: SweepPlan | undefined = undefined;

  constructor(readonly limits: Limits) {
    super();
  }

  /** The number of entries, including any that the next sweep will release. */
  get size(): number {
    return this.eviction.size;
  }

  find(key: Key, grace: number, note?: MissNote): Entry | undefined {
    const entry = this.get(key);
    if (this.sweeps === undefined) return entry;
    const life = entry?.life;
    const now = this.sweepIfDue();
    if (life && !life.allowsUse(now, grace)) {
      if (note) note.missReason = life.whyUnusable(now);
      return undefined;
    }
    // A sweep can call `dispose`, and a watch calls `deps`. Either may have changed the cache.
    return entry && this.get(key) === entry && entry.life === life ? entry : undefined;
  }

  /** Whether a wrapper may return the entry as it is. If not, `find` decides. */
  isPlainHit({ life }: Entry): boolean {
    const { sweeps } = this;
    return sweeps === undefined || sweeps.areAllFresh() || this.isPlainAfterAll(life);
  }

  touch(entry: Entry): void {
    this.eviction.touch(entry as QueuedEntry, this.limits.lru);
  }

  store(key: Key, value: unknown, result: unknown, life: Life | undefined): void {
    const { max, lenient } = this.limits;
    this.failures?.discard(key, 'replaced');
    let entry = this.get(key);
    if (entry) this.drop(entry, 'replaced');
    else if (this.size >= max) {
      // What has expired goes before anything that is still of use.
      if (this.isSweepDue()) this.sweep(Date.now());
      if (this.size >= max && !(lenient && stack.depth > 0)) entry = this.evict(max);
      else if (this.size === max) afterOutermost(() => this.shrink());
    }
    if (entry) {
      entry.key = key;
      entry.value = value;
      entry.result = result;
      entry.life = life;
    } else entry = new QueuedEntry(key, value, result, life);
    entry.stamp = stamp();
    this.add(entry);
    if (this.isSweepDue()) this.sweep(Date.now());
    this.afterChange();
  }

  discard(key: Key, reason: Disposal): void {
    const entry = this.get(key);
    if (entry) this.drop(entry, reason);
    this.afterChange();
  }

  delete(key: Key): void {
    this.failures?.delete(key);
    noteDeletion(this, (other) => sameKey(key, other));
    const run = this.runAt(key);
    if (run) this.removeRun(run);
    this.discard(key, 'invalidated');
  }

  deleteMatching(pattern: KeyPattern): void {
    this.failures?.deleteMatching(pattern);
    noteDeletion(this, (key) => pattern.matches(key));
    for (const run of this.runs?.matching(pattern) ?? []) this.removeRun(run);
    for (const entry of this.matching(pattern)) this.drop(entry, 'invalidated');
    this.afterChange();
  }

  clear(): void {
    this.failures?.clear();
    noteDeletion(this);
    this.runs = undefined;
    this.removeAll();
    this.eviction = new Eviction();
    this.sweeps?.restart();
  }

  runAt(key: Key): Pending | undefined {
    return this.runs?.get(key);
  }

  addRun(run: Pending, basis: Basis | undefined): void {
    const runs = (this.runs ??= new KeyMap());
    const displaced = runs.get(run.key);
    if (displaced) runs.remove(displaced);
    runs.insert(run);
    if (basis) this.planFor(basis);
  }

  removeRun(run: Pending): boolean {
    const isFiled = this.runAt(run.key) === run;
    if (isFiled) this.runs!.remove(run);
    return isFiled;
  }

  isCurrent(): void {
    for (const { life } of this.items()) life?.isInvalidated();
    for (const run of this.runs?.items() ?? []) run.isCurrent();
  }

  /** The number of entries that a call could use, fresh or stale. */
  countUsable(): number {
    this.sweep(Date.now());
    this.afterChange();
    return this.items().filter(({ life }) => life?.guard?.holds() !== false).length;
  }

  protected add(entry: QueuedEntry): void {
    const { life } = entry;
    this.insert(entry);
    this.eviction.add(entry);
    if (life) this.planFor(life.basis ?? life.guard).include(life);
  }

  protected drop(entry: QueuedEntry, _reason: Disposal): void {
    this.remove(entry);
    this.eviction.remove(entry);
  }

  protected evict(max: number): QueuedEntry {
    const entry = this.eviction.victim(max, this.limits.lru);
    this.drop(entry, 'evicted');
    this.limits.meter.evictions++;
    unannouncedEvictions++;
    return entry;
  }

  /** After a large recursion, starting afresh with what stays is far cheaper than evicting the rest one by one. */
  protected evictInBulk(): void {
    const { max, lru, meter } = this.limits;
    const survivors = this.eviction.survivors(max, lru);
    meter.evictions += this.size - survivors.length;
    unannouncedEvictions += this.size - survivors.length;
    this.removeAll();
    this.eviction = new Eviction();
    for (const entry of survivors) this.add(entry);
  }

  /** Listeners may use the cache, so they hear of evictions only once it is whole again. */
  protected afterChange(): void {
    const count = unannouncedEvictions;
    unannouncedEvictions = 0;
    if (count) this.limits.meter.announce('eviction', count);
  }

  private isPlainAfterAll(life: Life | undefined): boolean {
    const now = Date.now();
    return !this.sweeps!.isDue(now) && (life === undefined || life.isPlainAt(now));
  }

  private isSweepDue(): boolean {
    const { sweeps } = this;
    return sweeps !== undefined && !sweeps.isIdle() && sweeps.isDue(Date.now());
  }

  /** Returns the time, or 0 if no entry depends on it: reading it costs more than the rest of a hit. */
  private sweepIfDue(): number {
    if (this.sweeps!.isIdle()) return 0;
    const now = Date.now();
    if (this.sweeps!.isDue(now)) {
      this.sweep(now);
      this.afterChange();
    }
    return now;
  }

  /** Releases the entries that have expired or were invalidated. */
  private sweep(now: number): void {
    const { sweeps, size } = this;
    if (!sweeps) return;
    sweeps.restart();
    for (const entry of this.items()) {
      const { life } = entry;
      if (!life) continue;
      if (life.isInvalidated()) this.drop(entry, 'invalidated');
      else if (life.isInTime(now, Infinity)) sweeps.include(life);
      else this.drop(entry, 'expired');
    }
    sweeps.restAfter(now, size);
  }

  private planFor(tagged: object | undefined): SweepPlan {
    const sweeps = (this.sweeps ??= new SweepPlan());
    if (tagged && !sweeps.tagged) {
      sweeps.tagged = true;
      keepChecking(this);
    }
    return sweeps;
  }

  private shrink(): void {
    if (this.size > 1.5 * this.limits.max) this.evictInBulk();
    while (this.size > this.limits.max) this.evict(this.limits.max);
    this.afterChange();
  }
}
