import { afterOutermost, deleteOnStack, stack } from '../context/stack';
import { bookkeeping, type Holder } from '../dependencies/invalidate';
import type { TagSet } from '../dependencies/tag-set';
import { type Key, sameKey } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import { Meter } from '../observe/meter';
import { roughTime } from '../support/time';
import type { Disposal, Entry, Lifetime, MissNote, Pending, Storage } from './entry';
import { PROMISED, QueuedEntry } from './entry';
import { Eviction } from './eviction';
import { SweepPlan } from './sweep-plan';

export interface Limits {
  readonly max: number;
  /** Whether `max` waits for the outermost synchronous call, so that a recursion stays linear. */
  readonly lenient: boolean;
  readonly lru: boolean;
  readonly meter: Meter;
  /** Only a managed cache has these. */
  readonly maxBytes: number;
  readonly sizeOf?: ((value: unknown) => unknown) | undefined;
  readonly dispose?: ((value: unknown, reason: Disposal) => unknown) | undefined;
}

/** Listeners have yet to hear of these. No user code runs while a cache changes, so one count serves all caches. */
let unannouncedEvictions = 0;

/** The entries and runs of one member for one owner. Extending KeyMap saves an object, and a step for each hit. */
export class Cache extends KeyMap<QueuedEntry> implements Storage {
  /** Runs are apart from entries, so eviction never meets one. */
  runs: KeyMap<Pending> | undefined = undefined;
  declare companion?: Cache;
  private policy = new Eviction(this.limits.lru);
  /** Undefined while no entry has a lifetime. */
  private sweeps: SweepPlan | undefined = undefined;

  constructor(readonly limits: Limits) {
    super();
  }

  /** The number of entries, including any that the next sweep will release. */
  get size(): number {
    return this.policy.size;
  }

  openCompanion(): Cache {
    return (this.companion ??= new Cache({
      ...this.limits,
      lenient: false,
      lru: true,
      meter: new Meter(''),
    }));
  }

  find(key: Key, grace: number, note?: MissNote): Entry | undefined {
    const entry = this.get(key);
    if (this.sweeps === undefined) return entry;
    const lifetime = entry?.lifetime;
    const now = this.sweepIfDue();
    if (lifetime && !lifetime.allowsUse(now, grace)) {
      if (note) note.missReason = lifetime.whyUnusable(now);
      return undefined;
    }
    // A sweep and a dependency can both call user code, which may have changed the cache.
    return entry && this.get(key) === entry && entry.lifetime === lifetime ? entry : undefined;
  }

  /** Records a hit and returns true, if a shortcut may return the entry as it is. If not, `find` decides. */
  takeSimpleHit(entry: Entry): boolean {
    const { sweeps } = this;
    if (sweeps !== undefined && !sweeps.areAllFresh() && !this.isSimpleAfterAll(entry)) return false;
    this.touch(entry);
    return true;
  }

  /** Whether it is the commonest hit, which has nothing to check or to pass on, and needs only the entry's `result`. */
  isBareHit(entry: Entry): boolean {
    return entry.result !== PROMISED && (this.sweeps === undefined || this.sweeps.areAllBare());
  }

  /** Whether all that `touch` would do is `countUse`. */
  onlyCountsHits(): boolean {
    return this.policy.reserve === undefined;
  }

  touch(entry: Entry): void {
    this.policy.touch(entry as QueuedEntry);
  }

  store(key: Key, value: unknown, result: unknown, lifetime: Lifetime | undefined, isNew = false): void {
    const { max, lenient } = this.limits;
    this.companion?.discard(key, 'replaced');
    stack.stores = (stack.stores + 1) & 0x3fffffff;
    let entry = isNew ? undefined : this.get(key);
    if (entry) this.drop(entry, 'replaced');
    else if (this.size >= max) {
      // What has expired goes before anything that is still of use.
      this.sweepIfRoughlyDue();
      if (this.size >= max && !(lenient && stack.depth > 0)) entry = this.evict(max);
      else if (this.size === max) afterOutermost(() => this.shrink());
    }
    if (entry) {
      entry.value = value;
      entry.result = result;
      entry.start(lifetime);
    } else entry = new QueuedEntry(value, result, lifetime);
    entry.key = key;
    this.add(entry);
    this.sweepIfRoughlyDue();
    this.afterChange();
  }

  discard(key: Key, reason: Disposal): void {
    const entry = this.get(key);
    if (entry) this.drop(entry, reason);
    this.afterChange();
  }

  delete(key: Key): void {
    this.companion?.delete(key);
    deleteOnStack(this, (other) => sameKey(key, other));
    const run = this.runAt(key);
    if (run) this.removeRun(run);
    this.discard(key, 'invalidated');
  }

  clear(): void {
    this.companion?.clear();
    deleteOnStack(this);
    this.runs = undefined;
    this.removeAll();
    this.sweeps?.restart();
    this.sweeps?.ledger?.rewrite([]);
  }

  override removeAll(): void {
    super.removeAll();
    this.policy = new Eviction(this.limits.lru);
  }

  runAt(key: Key): Pending | undefined {
    return this.runs?.isBlank() === false ? this.runs.get(key) : undefined;
  }

  addRun(run: Pending, tags: TagSet | undefined): void {
    const displaced = (this.runs ??= new KeyMap()).replace(run);
    if (displaced) displaced.filedIn = null;
    run.filedIn = this.runs;
    if (tags) this.keepChecking(tags);
  }

  hasRun(run: Pending): boolean {
    return run.filedIn === this.runs;
  }

  removeRun(run: Pending): boolean {
    const isFiled = this.hasRun(run);
    if (isFiled) this.runs!.remove(run);
    run.filedIn = null;
    return isFiled;
  }

  protected add(entry: QueuedEntry): void {
    const { lifetime } = entry;
    this.insert(entry);
    this.policy.add(entry);
    if (!lifetime) return;
    (this.sweeps ??= new SweepPlan()).include(lifetime);
    if (lifetime.tags ?? lifetime.others) for (const set of lifetime.holdersOfTags()) this.keepChecking(set);
  }

  drop(entry: QueuedEntry, _reason: Disposal): void {
    this.remove(entry);
    this.policy.remove(entry);
  }

  protected evict(max: number): QueuedEntry {
    const entry = this.policy.victim(max);
    this.drop(entry, 'evicted');
    entry.marks = 0;
    this.limits.meter.evictions++;
    unannouncedEvictions++;
    return entry;
  }

  /** After a large recursion, starting afresh with what stays is far cheaper than evicting the rest one by one. */
  protected evictInBulk(): void {
    const { max, meter } = this.limits;
    const survivors = this.policy.survivors(max);
    meter.evictions += this.size - survivors.length;
    unannouncedEvictions += this.size - survivors.length;
    this.removeAll();
    for (const entry of survivors) this.add(entry);
  }

  /** Listeners may use the cache, so they hear of evictions only once it is whole again. */
  afterChange(): void {
    const count = unannouncedEvictions;
    unannouncedEvictions = 0;
    if (count) this.limits.meter.announce('eviction', count);
  }

  private isSimpleAfterAll({ lifetime }: Entry): boolean {
    const now = Date.now();
    return !this.sweeps!.isDue(now) && (!lifetime || (lifetime.isSimple() && lifetime.allowsUse(now, 0)));
  }

  private sweepIfRoughlyDue(): void {
    const { sweeps } = this;
    if (sweeps !== undefined && !sweeps.isIdle() && sweeps.isDue(roughTime()))
      this.sweepIfWorthIt(Date.now());
  }

  /** Returns the time, or 0 if no entry depends on it: reading it costs more than the rest of a hit. */
  private sweepIfDue(): number {
    if (this.sweeps!.isIdle()) return 0;
    const now = Date.now();
    if (this.sweeps!.isDue(now)) {
      this.sweepIfWorthIt(now);
      this.afterChange();
    }
    return now;
  }

  private sweepIfWorthIt(now: number): void {
    const sample = this.sweeps!.mayPutOff() ? this.policy.sample() : [];
    const dead = sample.filter(({ lifetime: it }) => it && !(it.isCurrent() && it.isInTime(now, Infinity)));
    if (4 * dead.length >= sample.length) this.sweep(now);
    else this.sweeps!.putOff(now);
  }

  /** Releases the entries that have expired or were invalidated. */
  sweep(now: number): void {
    const { sweeps, size } = this;
    if (!sweeps) return;
    sweeps.restart();
    for (const entry of this.items()) {
      const { lifetime } = entry;
      if (!lifetime) continue;
      if (!lifetime.isCurrent()) this.drop(entry, 'invalidated');
      else if (lifetime.isInTime(now, Infinity)) sweeps.include(lifetime);
      else this.drop(entry, 'expired');
    }
    sweeps.restAfter(now, size, this.size);
  }

  /** Many caches never have a second set of tags, and then need no ledger. */
  private keepChecking(set: Holder): void {
    const { keepChecking, Ledger } = bookkeeping;
    if (!Ledger) return;
    const sweeps = (this.sweeps ??= new SweepPlan());
    if (!sweeps.hasHadTags) {
      sweeps.hasHadTags = true;
      return keepChecking!(set);
    }
    if (!(sweeps.ledger ??= new Ledger()).add(set)) return;
    const sets: Holder[] = (this.runs?.items() ?? []).flatMap(({ frame }) => frame.tags() ?? []);
    for (const { lifetime } of this.items()) lifetime?.holdersOfTags(sets);
    sweeps.ledger.rewrite(sets);
  }

  private shrink(): void {
    if (this.size > 1.5 * this.limits.max) this.evictInBulk();
    while (this.size > this.limits.max) this.evict(this.limits.max);
    this.afterChange();
  }
}
