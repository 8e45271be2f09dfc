import { clock, invalidateHere, stopWatching, validThrough } from '../cache/clock';
import type { LoadingCache } from '../flight/loading-cache';
import type { Policy, Remote } from '../flight/policy';
import type { Run } from '../flight/run';
import type { Key } from '../keys/key';
import { keyText } from '../keys/serialize';
import { pack } from './entries';
import { EVERYTHING, Link, TRUST_MS } from './link';
import { type Address, Load } from './load';
import type { Store, StoredEntry } from './store';

const cacheTag = (cache: LoadingCache): string => `memokit:cache:${cache.id}`;
const keyTag = (id: string): string => `memokit:key:${id}`;

/**
 * Joins cluster members to a store. Each entry carries a tag for its key, one for its cache and one for
 * everything, so that every kind of invalidation crosses processes as tags, and is fenced the same way.
 */
export class Tier implements Remote {
  private readonly link: Link;
  /** Values from `set` on their way to the store, by id. Each resolves to whether the store was reached. */
  private readonly puts = new Map<string, Promise<boolean>>();

  constructor(readonly store: Store) {
    this.link = new Link(store);
  }

  trusts({ options }: Policy): boolean {
    return options.local && this.link.trustsMemory();
  }

  needsProof({ policy, remote }: Run): boolean {
    // A young run can have missed no more than memory may.
    const young = remote !== undefined && performance.now() - (remote as Load).createdAt < TRUST_MS;
    return !policy.options.local || !(young || this.link.trustsMemory());
  }

  load(run: Run): Promise<unknown> {
    const address = this.address(run);
    return new Load(this.store, this.link, run, address).value(this.puts.get(address.id));
  }

  put(run: Run, value: unknown): void {
    const { id, tags } = this.address(run);
    const terms = run.termsFor([value]);
    const entry = pack(this.store, run, value, terms.ttl);
    run.remote = { proven: 0, terms: entry && this.trusts(run.policy) ? terms : { ttl: 0, tags: [] } };
    if (!entry) return;
    const put = this.write({ id, tags: [...tags, ...terms.tags] }, entry).finally(() => {
      if (this.puts.get(id) === put) this.puts.delete(id);
    });
    this.puts.set(id, put);
  }

  forget(cache: LoadingCache, key: [Key] | undefined): void {
    const tags = [key ? keyTag(this.idOf(cache, key[0])) : cacheTag(cache)];
    invalidateHere(tags);
    this.publish(tags);
  }

  publish(tags: readonly string[]): void {
    this.link.publish(tags);
  }

  async propagated(): Promise<void> {
    const [, ...reached] = await Promise.all([this.link.propagated(), ...this.puts.values()]);
    if (reached.includes(false)) throw this.link.unreachable();
  }

  detach(): void {
    void this.link.close();
  }

  /** Also has the run carry the three tags. */
  private address(run: Run): Address {
    const cache = run.cache!;
    const id = this.idOf(cache, run.key);
    run.tags = [...(run.tags ?? []), ...cache.hold([keyTag(id), cacheTag(cache), EVERYTHING])];
    return { id, tags: run.tags.map((tag) => tag.name) };
  }

  private idOf(cache: LoadingCache, key: Key): string {
    return this.store.digest(`${cache.id} ${keyText(key)}`);
  }

  /** Under a lease like any write, so that a command which arrives late cannot undo an invalidation. */
  private async write({ id, tags }: Address, entry: StoredEntry): Promise<boolean> {
    const since = clock.now;
    clock.watchers++;
    const found = await this.link.ask(() => this.store.read({ id, tags, maxAge: 0, seize: true }));
    const overtaken = validThrough(tags, since) !== Infinity;
    stopWatching();
    const lease = found?.lease;
    return (
      !!lease &&
      (await this.link.ask(() => this.store.write(id, lease, tags, overtaken ? undefined : entry))) !==
        undefined
    );
  }
}
