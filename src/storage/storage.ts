import type { Frame } from '../context/frame';
import type { TagSet } from '../dependencies/tag-set';
import type { Key } from '../keys/key';
import type { MissReason } from '../observe/meter';
import type { Disposal, Entry, Lifetime } from './entry';

export interface MissNote {
  missReason: MissReason;
}

/** A run in progress, as far as storage needs to know it. */
export interface Pending {
  readonly key: Key;
  /** What it is built from so far. */
  readonly frame: Frame;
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
  /** Returns whether the run was still filed. */
  removeRun(run: Pending): boolean;
}
