import type { Key } from '../keys/key';
import { InstanceMap } from '../support/instance-map';
import type { Basis } from '../validity/basis';
import { keepChecking } from '../validity/invalidate';
import { noteDeletion } from './deletions';
import { type Entry, type Life, stamp } from './entry';
import type { MissNote, Pending, Shelf } from './shelf';

/** Slots file by instance. No token is an object, so an instance can travel in a key's place. */
export const slotKey = (owner: object): Key => owner as unknown as Key;
const ownerIn = (key: Key): object => key as unknown as object;

/**
 * The shelf of a getter. A getter has one value for each instance, so a whole cache for each would be
 * waste: all instances share this shelf, with the instance as the key, held weakly.
 */
export class Slots implements Shelf {
  /** Values that nothing can expire are kept bare, and cost one WeakMap entry. */
  readonly values = new InstanceMap<unknown>();
  readonly entries = new InstanceMap<Entry>();
  private readonly runs = new InstanceMap<Pending>();
  /** Instances often share a basis, which then needs to be registered only once. */
  private lastBasis: Basis | undefined = undefined;

  find(key: Key, grace: number, note?: MissNote): Entry | undefined {
    const value = this.values.get(ownerIn(key));
    if (value !== undefined) return { value, result: value, life: undefined };
    const entry = this.entries.get(ownerIn(key));
    const life = entry?.life;
    if (life === undefined) return entry;
    const now = life.freshUntil === Infinity ? 0 : Date.now();
    if (life.allowsUse(now, grace)) return entry;
    if (note) note.missReason = life.whyUnusable(now);
    if (life.isInvalidated() || !life.isInTime(now, Infinity)) this.discard(key);
    return undefined;
  }

  /** Whether a wrapper may return the entry as it is. If not, `find` decides. */
  isPlainHit({ life }: Entry): boolean {
    return life === undefined || life.isPlainAt(life.freshUntil === Infinity ? 0 : Date.now());
  }

  touch(): void {
    // Nothing is evicted from a slot, so hits need no record.
  }

  store(key: Key, value: unknown, result: unknown, life: Life | undefined): void {
    this.discard(key);
    if (life === undefined && value === result && value !== undefined) this.values.add(ownerIn(key), value);
    else this.entries.add(ownerIn(key), { value, result, life, stamp: stamp() });
    this.keepChecking(life?.basis);
  }

  discard(key: Key): void {
    this.values.delete(ownerIn(key));
    this.entries.delete(ownerIn(key));
  }

  delete(key: Key): void {
    noteDeletion(this, (other) => other === key);
    this.runs.delete(ownerIn(key));
    this.discard(key);
  }

  /** Clears the slots of all instances. */
  clear(): void {
    noteDeletion(this);
    for (const map of [this.values, this.entries, this.runs]) map.clear();
  }

  runAt(key: Key): Pending | undefined {
    return this.runs.get(ownerIn(key));
  }

  addRun(run: Pending, basis: Basis | undefined): void {
    this.runs.delete(ownerIn(run.key));
    this.runs.add(ownerIn(run.key), run);
    this.keepChecking(basis);
  }

  removeRun(run: Pending): boolean {
    const isFiled = this.runAt(run.key) === run;
    if (isFiled) this.runs.delete(ownerIn(run.key));
    return isFiled;
  }

  private keepChecking(basis: Basis | undefined): void {
    if (basis && basis !== this.lastBasis) keepChecking((this.lastBasis = basis));
  }
}
