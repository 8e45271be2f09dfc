import type { ReadRequest, ReadResult, Store, StoredEntry, StoreWatcher } from '../../cluster/store';
import { clock, EVERY_MEMBER, EVERYTHING } from '../../dependencies/clock';
import { later } from '../../support/time';
import { ignore } from '../../support/values';
import type { Connection } from './connection';
import { Entries, SHORT_LEASE_MS } from './entries';
import { Feed } from './feed';
import { digest, joinTags } from './format';
import { Markers } from './markers';
import { positionIn } from './position';
import { INVALIDATE } from './scripts';
import { slotOfKey } from './slots';
import type { Subscription } from './subscription';
import { deserialize, serialize } from './values';

export interface Settings {
  readonly timeout: number;
  readonly offline: number;
  readonly maxValueBytes: number;
  readonly maxMarkers: number;
}

/** What all shards of one store have in common. */
export interface Common extends Settings {
  readonly connection: Connection;
  readonly subscription: Subscription;
  /** This store's name in its messages. */
  readonly sender: string;
  /** What the names of channels begin with. */
  readonly channels: string;
  /** Reports a problem the first time that its `topic` comes up. */
  warnOnce(topic: 'channels' | 'subscription' | 'detour' | 'shards' | 'markers', cause?: unknown): void;
  close(): Promise<void>;
}

/** While a slot is away, a cluster is asked this often whether it has a new master. */
const SLOTS_REFRESH_MS = 1000;

/** The entries, leases and markers in one slot of Redis. With default options that is the whole store. */
export class Shard implements Store {
  readonly timeout: number;
  readonly offline: number;
  watcher: StoreWatcher | undefined;
  protected readonly markers: Markers;
  private readonly feed: Feed;
  private readonly entries: Entries;
  private readonly leaseChannels: string;
  private hasTriedSubscribing = false;
  private refreshedAt = -Infinity;

  /** `layout` names the marker that notes how far the shards of a sharded store have followed this one. */
  constructor(
    protected readonly common: Common,
    base: string,
    channel: string,
    protected readonly layout = '',
  ) {
    this.timeout = common.timeout;
    this.offline = common.offline;
    this.markers = new Markers(common.connection, base, common.sender, () => this.watcher?.progress?.());
    this.feed = new Feed(this.markers, common.subscription, channel, common.sender, {
      invalidated: (tags, sender) => this.heard(tags, sender),
      lost: () => this.watcher?.lost(),
      epochEnded: () => this.makeUpForLostInvalidations(),
    });
    this.leaseChannels = `${common.channels}:lease:`;
    this.entries = new Entries(this.markers, common.maxMarkers, this.leaseChannels, () =>
      common.warnOnce('markers'),
    );
  }

  digest(text: string): string {
    return digest(text);
  }

  serialize(value: unknown): string {
    return serialize(value, this.common.maxValueBytes);
  }

  deserialize(text: string): unknown {
    return deserialize(text);
  }

  read(request: ReadRequest): Promise<ReadResult> {
    return this.entries.read(request);
  }

  renew(id: string, lease: string): Promise<boolean> {
    return this.entries.renewals.add({ id, lease });
  }

  write(id: string, lease: string, tags: readonly string[], entry?: StoredEntry): Promise<boolean> {
    return this.entries.write({ id, lease, tags, entry });
  }

  writeInBatch(
    id: string,
    lease: string,
    tags: readonly string[],
    commonTags: readonly string[],
    entry?: StoredEntry,
  ): Promise<boolean> {
    return this.entries.write({ id, lease, tags, commonTags, entry });
  }

  decline(id: string, lease: string): Promise<boolean> {
    return this.entries.write({ id, lease, tags: [], declined: true });
  }

  onLeaseEnd(id: string, wake: (declined: boolean) => void): () => void {
    let stop = (): void => clearTimeout(timer);
    const timer = later(() => {
      // The lease may have ended before the subscription began, so that is a reason to look too.
      stop = this.common.subscription.listen(
        this.leaseChannels + id,
        this.markers.entryKey(id),
        (word) => wake(word === 'declined'),
        () => wake(false),
      );
    }, SHORT_LEASE_MS);
    return () => stop();
  }

  async invalidate(tags: readonly string[]): Promise<void> {
    const { sender, maxMarkers } = this.common;
    const args = [joinTags(tags), this.feed.channel, sender, `${maxMarkers}`, this.layout];
    const [, refusal] = await this.markers.advance(INVALIDATE, [], args);
    if (refusal) this.common.warnOnce('channels', new Error(refusal));
  }

  /** It is asked only when something has failed. A master that is silent never says that it has been replaced. */
  async ping(): Promise<void> {
    const { connection, subscription } = this.common;
    const { driver, detour } = connection;
    subscription.endWithClient();
    if (performance.now() - this.refreshedAt >= SLOTS_REFRESH_MS && driver.state() === 'usable') {
      this.refreshedAt = performance.now();
      driver.refreshSlots?.(slotOfKey(driver.keyPrefix + this.markers.key));
    }
    if (!connection.isClosed) detour.beforeProbe(this.markers.leaseKey('probe'));
    await this.feed.beat();
    detour.noteRecovery();
  }

  async sync(): Promise<void> {
    const { connection, subscription } = this.common;
    const subscribed = connection.isClosed ? undefined : subscription.open();
    // Later a missing subscription only delays invalidations until the next heartbeat, which is no failure.
    if (!this.hasTriedSubscribing) {
      this.hasTriedSubscribing = true;
      await subscribed;
    }
    await this.feed.sync();
  }

  /** Whoever comes from another epoch has lost track, and is told of no tag but that one. */
  async recallsInvalidateAll(): Promise<boolean> {
    return (await this.markers.catchUp({ epoch: '-1', clock: 0 })).tags.includes(EVERY_MEMBER);
  }

  hasHeard(lease: string): boolean {
    return this.feed.hasHeard(positionIn(lease));
  }

  received(): number | undefined {
    return this.common.connection.detour.route().received?.();
  }

  isDormant(): boolean {
    return this.common.connection.driver.state() === 'dormant';
  }

  watch(watcher: StoreWatcher): void {
    this.watcher = watcher;
  }

  close(): Promise<void> {
    return this.common.close();
  }

  protected heard(tags: string[], _sender: string | undefined): void {
    this.watcher?.invalidated(tags);
  }

  /**
   * A failover may have brought entries back here, and others may have been built on them: on other shards, and
   * in members without tags. Only an `invalidateAll` can have concerned those members.
   */
  private makeUpForLostInvalidations(): void {
    this.watcher?.relay?.(clock.clearedAt ? [EVERYTHING, EVERY_MEMBER] : [EVERYTHING]).catch(ignore);
  }
}
