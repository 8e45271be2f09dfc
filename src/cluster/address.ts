// How a store knows an entry. Beside the user's tags each entry carries some of memokit's own, so that
// deleting a key and clearing a cache cross processes as tags too, and are fenced the same way.
import { clock, EVERYTHING, firstInvalidation } from '../dependencies/clock';
import { type Key, keyText } from '../keys/key';
import { withoutOrder } from '../keys/order';
import { trimmed, withoutPartition } from '../keys/pattern';
import type { TaggedDependency } from '../storage/entry';
import type { NamedCache } from '../storage/scopes';
import type { Link } from './link';
import type { Store } from './store';

/** It is kept with each entry in memory, so it has only the ids, from which the tags are made when they are needed. */
export interface Address {
  readonly id: string;
  readonly cacheTag: string;
  /** The id without the version, so that a deletion reaches all versions. */
  readonly keyId: string;
  /** For the deletions that stand for several keys. */
  readonly widerIds: readonly string[];
}

const cacheTags = new WeakMap<NamedCache, string>();

/** All the entries of a cache hold the one string. */
export function cacheTag(cache: NamedCache): string {
  if (!cacheTags.has(cache)) cacheTags.set(cache, `memokit:cache:${cache.id}`);
  return cacheTags.get(cache)!;
}

export const keyTag = (id: string): string => `memokit:key:${id}`;

export const COPY_TAG = 'memokit:copy:';

/** Only copies in memory carry such a tag, so it makes other processes read a replaced entry anew. */
export const copyTags = ({ id, keyId }: Address): string[] =>
  id === keyId ? [COPY_TAG + id] : [COPY_TAG + id, COPY_TAG + keyId];

/** Processes with another number of shards have entries of their own, which were not replaced and so have to go. */
export const forOtherShards = (tags: readonly string[]): string[] =>
  tags.map((tag) => (tag.startsWith(COPY_TAG) ? keyTag(tag.slice(COPY_TAG.length)) : tag));

/** An entry that an older release wrote may lack these. */
export const impliedTagsOf = ({ widerIds }: Address): string[] => widerIds.map(keyTag);

/** For its key, its cache and everything, and then the implied ones. */
export function ownTagsOf(address: Address, impliedTags = impliedTagsOf(address)): string[] {
  return [keyTag(address.keyId), address.cacheTag, EVERYTHING, ...impliedTags];
}

const idOf = (store: Store, cache: NamedCache, key: Key, version?: string): string =>
  store.digest(`${cache.id}${version === undefined ? '' : JSON.stringify(version)} ${keyText(key)}`);

export const tagsToDelete = (store: Store, cache: NamedCache, key: Key): string[] =>
  [...new Set([key, trimmed(key), withoutOrder(key)])].map((each) => keyTag(idOf(store, cache, each)));

export function addressIn(store: Store, cache: NamedCache, key: Key): Address {
  const id = idOf(store, cache, key, cache.version);
  const short = trimmed(key);
  const wider: Key[] = [];
  for (const other of [short, withoutPartition(short), withoutOrder(key)])
    if (!Object.is(other, key) && !wider.includes(other)) wider.push(other);
  return {
    id,
    cacheTag: cacheTag(cache),
    keyId: cache.version === undefined ? id : idOf(store, cache, key),
    widerIds: wider.map((other) => idOf(store, cache, other)),
  };
}

/** What a cluster entry in memory needs beside its tags: that it was not deleted, and that the store is still heard. */
export class Fence implements TaggedDependency {
  /** Most invalidations are of the user's tags, and then none of these has to be made or looked up. */
  private ownTags: readonly string[] | undefined = undefined;

  constructor(
    private readonly link: Link,
    private readonly address: Address,
    private validThrough: number,
  ) {}

  tags(): readonly string[] {
    return (this.ownTags ??= [...ownTagsOf(this.address), COPY_TAG + this.address.id]);
  }

  isCurrent(): boolean {
    if (this.validThrough < clock.ownInvalidatedAt)
      for (const tag of this.tags()) if (firstInvalidation(tag, this.validThrough) < Infinity) return false;
    this.validThrough = clock.now;
    return true;
  }

  recheck(): void {
    this.isCurrent();
  }

  holds(): boolean {
    return this.link.trustsMemory();
  }
}
