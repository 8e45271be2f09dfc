// A settled result, what can end it, and what keeps it.
import type { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import { areCurrent, type Dependency } from '../dependencies/dependency';
import type { Holder } from '../dependencies/invalidate';
import type { TagSet } from '../dependencies/tag-set';
import type { Key } from '../keys/key';
import type { MissReason } from '../observe/meter';
import { shared } from '../support/shared';
import { EPOCH, roughUptime } from '../support/time';

/** Why a value left a cache. */
export type Disposal = 'evicted' | 'expired' | 'invalidated' | 'replaced';

/** A dependency of one entry that tags of its own stand behind, which do not pass outward. A store's fence is one. */
export interface TaggedDependency extends Dependency, Holder {
  tags(): readonly string[];
}

export const failsNow = (dependency: Dependency): boolean => dependency.holds?.() === false;

/** What can end an entry. Times are `Date.now()` readings. */
export class Lifetime {
  /** For how long it is kept as a stale value. */
  staleFor = 0;
  /** Its dependencies. Tags stand apart, since most entries have no others, and writes and stores ask for them. */
  tags: TagSet | undefined = undefined;
  others: readonly (Dependency & Partial<TaggedDependency>)[] | undefined = undefined;

  constructor(
    readonly storedAt: number,
    public freshUntil: number,
  ) {}

  /** Whether it is fresh, or at most `grace` ms past that. A clock that was set back expires it. */
  isInTime(now: number, grace: number): boolean {
    if (this.freshUntil === Infinity) return true;
    return now < this.freshUntil + Math.min(grace, this.staleFor) && now >= this.storedAt;
  }

  /** When it can be released. It is Infinity only if time plays no part at all. */
  keptUntil(): number {
    return Math.max(this.freshUntil, Math.min(this.freshUntil + this.staleFor, Number.MAX_VALUE));
  }

  /** Whether it was over as soon as it began. Such a value is not kept, not even as a stale one. */
  isEmpty(): boolean {
    return this.freshUntil <= this.storedAt;
  }

  /** Hears of a hit. */
  wasRead?(): void;

  isCurrent(): boolean {
    return areCurrent(this.tags, this.others);
  }

  /** Whether a hit has nothing to ask and nothing to tell, once it has checked the time and the tags. */
  isSimple(): boolean {
    return !this.wasRead && !this.others?.some((each) => each.holds);
  }

  /** This may call user code. */
  allowsUse(now: number, grace: number): boolean {
    if (!this.isInTime(now, grace) || !this.isCurrent() || this.others?.some(failsNow)) return false;
    return !(this.tags && clock.isInDoubt?.(this.tags.since, now));
  }

  /** For an entry that a call could not use. */
  whyUnusable(now: number): MissReason {
    return this.isInTime(now, 0) || !this.isCurrent() ? 'invalidated' : 'expired';
  }

  /** Adds to `holders` those of its dependencies that have tags. */
  holdersOfTags(holders: Holder[] = []): Holder[] {
    if (this.tags) holders.push(this.tags);
    if (this.others) for (const each of this.others) if (each.tags) holders.push(each as TaggedDependency);
    return holders;
  }
}

/** In place of an entry's result. The first hit makes the promise, so an entry that is never read has none. */
export const PROMISED = shared('promised', {});

export interface Entry {
  readonly value: unknown;
  /** What a hit returns: the value, a promise of it, or an Observable that replays. */
  result: unknown;
  /** Undefined if only deletion or eviction can end it. */
  readonly lifetime: Lifetime | undefined;
  /** A getter's bare value has no place for this. */
  readonly storedAt?: number;
}

/** Each field costs 8 bytes for every entry, so the lifetime and the time of one that has none share a field. */
export class StoredValue implements Entry {
  private timing!: Lifetime | number;

  constructor(
    public value: unknown,
    public result: unknown,
    lifetime: Lifetime | undefined,
  ) {
    this.start(lifetime);
  }

  get lifetime(): Lifetime | undefined {
    return typeof this.timing === 'number' ? undefined : this.timing;
  }

  get storedAt(): number {
    return typeof this.timing === 'number' ? EPOCH + this.timing : this.timing.storedAt;
  }

  start(lifetime: Lifetime | undefined): void {
    this.timing = lifetime ?? roughUptime();
  }
}

/** An entry with its place in the order of eviction. A full cache reuses the one that it evicts. */
export class QueuedEntry extends StoredValue {
  key: Key = undefined;
  /** For eviction: the hits that it has not yet rewarded, and a fingerprint of the key. */
  marks = 0;
  /** When it left eviction's window; undefined while it is in there. */
  leftAt: number | undefined = undefined;
  older: QueuedEntry = this;
  newer: QueuedEntry = this;
}

export type MissNote = { missReason: MissReason };

/** A run in progress, as far as storage needs to know it. */
export interface Pending {
  readonly key: Key;
  /** What it is built from so far. */
  readonly frame: Frame;
  /** Storage may note here which of its maps holds the run, to save looking for it. */
  filedIn: object | null;
  /** The kernel's record of it, which a shortcut makes only when asked. */
  asRun(): unknown;
}

/**
 * Where entries and runs are filed by key. A run may be joined, and may store its result, only while it
 * is the one filed under its key. Deleting a key takes the run out, so its result cannot come back.
 */
export interface Storage {
  /** Entries of another sort under the same keys, which go when a key is stored or deleted here. */
  readonly companion?: Storage | undefined;
  openCompanion(): Storage;
  /** The entry, whether or not a call may use it. */
  get(key: Key): Entry | undefined;
  /** The entry, if it is fresh or at most `grace` ms past that. If there is one that will not do, `note` is told why. */
  find(key: Key, grace: number, note?: MissNote): Entry | undefined;
  /** Records a hit. */
  touch(entry: Entry): void;
  /** `isNew` says that the key is known to have no entry, which saves looking. */
  store(key: Key, value: unknown, result: unknown, lifetime: Lifetime | undefined, isNew?: boolean): void;
  /** Removes the entry, and leaves a run alone. */
  discard(key: Key, reason: Disposal): void;
  /** Removes the entry and the run. */
  delete(key: Key): void;
  runAt(key: Key): Pending | undefined;
  /** Files a run in place of any other. */
  addRun(run: Pending, tags: TagSet | undefined): void;
  hasRun(run: Pending): boolean;
  /** Returns whether the run was still filed. */
  removeRun(run: Pending): boolean;
}
