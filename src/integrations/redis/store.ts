import * as crypto from 'node:crypto';
import type { ReadRequest, ReadResult, Store, StoredEntry, StoreWatcher } from '../../cluster/store';
import { type Driver, runScript } from './clients';
import { Feed } from './feed';
import { entryText, joinTags, parseEntry } from './format';
import { HEARTBEAT, INVALIDATE, READ, RENEW, type Script, WRITE } from './scripts';
import { deserialize, serialize } from './values';

const FORMAT = 'v1';
const LEAST_PATIENCE_MS = 1000;

export class RedisStore implements Store {
  private readonly base: string;
  private readonly feed: Feed;
  /** The epoch and the clock of the latest answer. */
  private seen = ['0', '0'];
  private closing: Promise<void> | undefined;
  private closed = false;

  constructor(
    private readonly driver: Driver,
    prefix: string,
    readonly timeout: number,
    private readonly maxValueBytes: number,
  ) {
    // The braces put all of a prefix's keys in one slot of a Redis Cluster, as a script needs.
    this.base = `${prefix}:${FORMAT}:{${prefix}}`;
    this.feed = new Feed(
      driver,
      `${driver.keyPrefix}${prefix}:${FORMAT}:invalidations`,
      Math.max(LEAST_PATIENCE_MS, timeout),
    );
  }

  digest(text: string): string {
    // `hash` is faster, but came with Node 20.12.
    return crypto.hash?.('sha256', text) ?? crypto.createHash('sha256').update(text).digest('hex');
  }

  serialize(value: unknown): string {
    return serialize(value, this.maxValueBytes);
  }

  deserialize(text: string): unknown {
    return deserialize(text);
  }

  async read({ id, tags, maxAge, seize }: ReadRequest): Promise<ReadResult> {
    const args = [joinTags(tags), `${Math.min(maxAge, Number.MAX_SAFE_INTEGER)}`, `${seize}`];
    const [lease, text, age] = await this.run(READ, id, args);
    const entry = parseEntry(text, Number(age));
    return { lease: lease || undefined, entry, unreadable: !entry && text !== '' };
  }

  async renew(id: string, lease: string): Promise<boolean> {
    const [verdict] = await this.run(RENEW, id, [lease]);
    return verdict === 'held';
  }

  async write(id: string, lease: string, tags: readonly string[], entry?: StoredEntry): Promise<boolean> {
    const joined = joinTags(tags);
    const content = entry ? [`${Math.ceil(entry.keepFor)}`, entryText(entry, joined)] : [];
    const [verdict] = await this.run(WRITE, id, [lease, joined, ...content]);
    return verdict === 'valid';
  }

  invalidate(tags: readonly string[]): Promise<void> {
    return this.advance(INVALIDATE, [joinTags(tags), this.feed.channel, this.feed.sender]);
  }

  ping(): Promise<void> {
    return this.advance(HEARTBEAT, this.seen);
  }

  async sync(): Promise<void> {
    this.checkOpen();
    await this.feed.sync((channel, word) => this.advance(HEARTBEAT, [...this.seen, channel, word]));
  }

  watch(watcher: StoreWatcher): void {
    this.feed.watcher = watcher;
  }

  close(): Promise<void> {
    return (this.closing ??= (async () => {
      await this.feed.watcher?.closing();
      this.closed = true;
      this.feed.close();
    })());
  }

  private async advance(script: Script, args: string[]): Promise<void> {
    const [position] = await this.run(script, undefined, args);
    this.seen = position.split(' ');
  }

  /** The random number becomes the epoch if one is needed, and makes a lease unique. */
  private run(script: Script, id: string | undefined, args: string[]): Promise<string[]> {
    this.checkOpen();
    const keys = [`${this.base}:markers`];
    if (id !== undefined) keys.push(`${this.base}:entry:${id}`, `${this.base}:lease:${id}`);
    return runScript(this.driver, script, keys, [`${crypto.randomInt(1, 2 ** 46)}`, ...args]);
  }

  private checkOpen(): void {
    if (this.closed) throw new Error('the store is closed');
  }
}
