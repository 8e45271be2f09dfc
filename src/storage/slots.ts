import { deleteOnStack } from '../context/stack';
import { bookkeeping } from '../dependencies/invalidate';
import type { TagSet } from '../dependencies/tag-set';
import type { Key } from '../keys/key';
import { InstanceMap } from '../support/weak';
import { type Entry, type Lifetime, type MissNote, type Pending, type Storage, StoredValue } from './entry';

/** Slots file by instance. No token is an object, so an instance can travel in a key's place. */
export const slotKey = (owner: object): Key => owner as unknown as Key;
const ownerIn = (key: Key): object => key as unknown as object;

/** Reading the time costs more than the rest of a hit, so it is read only for an entry that can expire. */
const timeFor = (lifetime: Lifetime): number => (lifetime.keptUntil() === Infinity ? 0 : Date.now());

/**
 * The storage of a getter. A getter has one value for each instance, so a whole cache for each would be
 * waste: all instances share this, with the instance as the key, held weakly.
 */
export class Slots implements Storage {
  /** Values that nothing can expire are kept bare, and cost one WeakMap entry. */
  readonly values = new InstanceMap<unknown>();
  readonly entries = new InstanceMap<Entry>();
  companion: Slots | undefined = undefined;
  private readonly runs = new InstanceMap<Pending>();

  openCompanion(): Slots {
    return (this.companion ??= new Slots());
  }

  get(key: Key): Entry | undefined {
    const value = this.values.get(ownerIn(key));
    return value === undefined
      ? this.entries.get(ownerIn(key))
      : { value, result: value, lifetime: undefined };
  }

  find(key: Key, grace: number, note?: MissNote): Entry | undefined {
    const entry = this.get(key);
    const lifetime = entry?.lifetime;
    if (lifetime === undefined) return entry;
    const now = timeFor(lifetime);
    if (lifetime.allowsUse(now, grace)) return entry;
    if (note) note.missReason = lifetime.whyUnusable(now);
    if (!lifetime.isCurrent() || !lifetime.isInTime(now, Infinity)) this.discard(key);
    return undefined;
  }

  /** Whether a shortcut may return the entry as it is. If not, `find` decides. */
  isSimpleHit({ lifetime }: Entry): boolean {
    return lifetime === undefined || (lifetime.isSimple() && lifetime.allowsUse(timeFor(lifetime), 0));
  }

  /** Nothing is evicted from a slot, so hits need no record. */
  touch(): void {}

  store(key: Key, value: unknown, result: unknown, lifetime: Lifetime | undefined): void {
    this.companion?.discard(key);
    this.discard(key);
    if (lifetime === undefined && value === result && value !== undefined)
      this.values.add(ownerIn(key), value);
    else this.entries.add(ownerIn(key), new StoredValue(value, result, lifetime));
    if (lifetime?.tags) bookkeeping.keepChecking?.(lifetime.tags);
  }

  discard(key: Key): void {
    this.values.delete(ownerIn(key));
    this.entries.delete(ownerIn(key));
  }

  delete(key: Key): void {
    this.companion?.discard(key);
    deleteOnStack(this, (other) => other === key);
    this.runs.delete(ownerIn(key));
    this.discard(key);
  }

  /** Clears the slots of all instances. */
  clear(): void {
    this.companion = undefined;
    deleteOnStack(this);
    for (const map of [this.values, this.entries, this.runs]) map.clear();
  }

  runAt(key: Key): Pending | undefined {
    return this.runs.get(ownerIn(key));
  }

  addRun(run: Pending, tags: TagSet | undefined): void {
    this.runs.delete(ownerIn(run.key));
    this.runs.add(ownerIn(run.key), run);
    if (tags) bookkeeping.keepChecking?.(tags);
  }

  hasRun(run: Pending): boolean {
    return this.runAt(run.key) === run;
  }

  removeRun(run: Pending): boolean {
    const isFiled = this.hasRun(run);
    if (isFiled) this.runs.delete(ownerIn(run.key));
    return isFiled;
  }
}
