// The interface of a second tier. Most of its optional members only make it faster, or say more when it fails.

/** A value as a store holds it. */
export interface StoredEntry {
  /** What `serialize` returned. */
  value: string;
  /** Milliseconds for which it is fresh. */
  ttl: number;
  /** Milliseconds after which the store drops it: `ttl` and the longer stale window. */
  keepFor: number;
}

export interface ReadRequest {
  /** What `digest` returned for the member and its key. */
  id: string;
  /** The tags known before the run. A lease taken before one of them was invalidated passes to this reader. */
  tags: readonly string[];
  /** Those of `tags` that an older entry may lack. A store that checks an entry against them lists them among its tags. */
  impliedTags?: readonly string[] | undefined;
  /** An entry this old, in milliseconds, is stale whatever its own `ttl`. */
  maxAge: number;
  /** Take the lease even from a live holder. */
  seize: boolean;
}

export interface ReadResult {
  /** The entry, fresh or stale, unless one of its tags was invalidated after its run got its lease. */
  entry?:
    (StoredEntry & { age: number; tags: string[]; commonTags?: readonly string[] | undefined }) | undefined;
  /** Given if there is no fresh entry and nobody else holds it. It lapses unless renewed each second. */
  lease?: string | undefined;
  /** Something that is no entry was found, and removed. */
  unreadable?: boolean | undefined;
}

/** How a store talks back to memokit. */
export interface StoreWatcher {
  /** Another process invalidated these tags. */
  invalidated(tags: readonly string[]): void;
  /** Invalidations may have been missed, or the store lost its data. */
  lost(): void;
  /** To be awaited at the start of `close`, so that waiting invalidations get out. */
  closing(): Promise<void>;
  /** A reply has come that settles no promise yet, such as one step of connecting. The store is not away. */
  progress?(): void;
  /** Reports a problem that is no outage. */
  warn?(message: string, cause?: unknown): void;
  /** Invalidates these tags in this process and in the store's shards, which may lack them. Resolves once they have them. */
  relay?(tags: readonly string[]): Promise<void>;
}

/**
 * The second tier of cluster members. Each method is atomic, and rejects if the store cannot do it;
 * memokit sees to timeouts, outages and retries. Deleting a key and clearing a cache arrive as tags.
 */
export interface Store {
  /** memokit stops waiting when no answer at all has come for this many milliseconds. */
  readonly timeout: number;
  /** A collision-resistant hash, the same in every process. */
  digest(text: string): string;
  /** Throws for a value that would not come back the same. */
  serialize(value: unknown): string;
  deserialize(text: string): unknown;
  read(request: ReadRequest): Promise<ReadResult>;
  /** Resolves to whether the lease was still held. */
  renew(id: string, lease: string): Promise<boolean>;
  /**
   * Gives up a lease. Resolves to whether none of `tags` was invalidated since it was taken, and it was
   * still held. One that lapsed may count as held if nothing was stored meanwhile. Only then is `entry`,
   * if given, stored with those tags.
   */
  write(id: string, lease: string, tags: readonly string[], entry?: StoredEntry): Promise<boolean>;
  /** Voids the entries and leases under these tags, and tells the watchers of other processes. */
  invalidate(tags: readonly string[]): Promise<void>;
  /** Resolves if the store accepts writes. One that does not cannot take invalidations either. */
  ping(): Promise<void>;
  /** As `ping`, and resolves only once the watcher has heard of all invalidations before this call, or of `lost`. */
  sync(): Promise<void>;
  /** Replaces the watcher. */
  watch(watcher: StoreWatcher): void;
  /** Ends what the store opened. */
  close(): Promise<void>;

  /** For this many milliseconds memory is used and filled while the store is away. */
  readonly offline?: number | undefined;
  /** Stores that hold the entries in this one's place, and fail apart. Each, and this one, gets every invalidation. */
  readonly shards?: readonly Store[] | undefined;
  /** Which of `shards` holds an entry. */
  shardOf?(id: string): Store | undefined;
  /** Any number that changes as bytes arrive. A long reply, or the application's own commands, are then no outage. */
  received?(): number | undefined;
  /** While this is true memokit sends nothing of its own accord, so the application can connect first. */
  isDormant?(): boolean;
  /** Whether it remembers any `invalidateAll`. Without this, a process that starts while the store is away can miss one. */
  recallsInvalidateAll?(): Promise<boolean>;
  /** Whether the watcher has already heard of all invalidations from before this lease, which saves a `sync`. */
  hasHeard?(lease: string): boolean;
  /** Calls `wake` when the lease on an entry may have ended, which saves polling. Returns the way to stop. */
  onLeaseEnd?(id: string, wake: (declined: boolean) => void): () => void;
  /**
   * As `write` with both lists of tags. The entries of one batch get the same array as `commonTags`, which may then
   * be stored once. A read gives such tags back as `commonTags`, again as one array for those that are read together.
   */
  writeInBatch?(
    id: string,
    lease: string,
    tags: readonly string[],
    commonTags: readonly string[],
    entry?: StoredEntry,
  ): Promise<boolean>;
  /** Gives up a lease, and tells those who wait that the value cannot be stored. */
  decline?(id: string, lease: string): Promise<unknown>;
}
