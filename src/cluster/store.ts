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
  /** An entry this old, in milliseconds, is stale whatever its own `ttl`. */
  maxAge: number;
  /** Take the lease even from a live holder. */
  seize: boolean;
}

export interface ReadResult {
  /** The entry, fresh or stale, unless one of its tags was invalidated after its run got its lease. */
  entry?: (StoredEntry & { age: number; tags: string[] }) | undefined;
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
}

/**
 * The second tier of cluster members. Each method is atomic, and rejects if the store cannot do it;
 * memokit sees to timeouts, outages and retries. Deleting a key and clearing a cache arrive as tags.
 */
export interface Store {
  /** The milliseconds that memokit waits for any one answer. */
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
   * Gives up a lease. Resolves to whether it was still held, with none of `tags` invalidated since it
   * was taken. Only then is `entry`, if given, stored with those tags.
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
}
