import type { Cache } from '../cache/cache';
import type { Key } from '../keys/key';
import type { NamedCache } from '../member/scopes';
import type { Meter } from '../observe/meter';
import type { Loader, Terms } from '../run/loader';
import type { Run } from '../run/run';
import type { SecondTier } from '../run/second-tier';
import { NativePromise } from '../support/promise';
import { Basis } from '../validity/basis';
import { tagsOf } from '../validity/census';
import { invalidateHere } from '../validity/invalidate';
import { type Address, addressIn, cacheTag, tagsToDelete } from './address';
import { Claim } from './claim';
import { pack } from './entries';
import { Lease } from './lease';
import type { Link } from './link';
import { Links } from './links';
import { Load } from './load';
import type { Store, StoredEntry } from './store';

/** Plugs a store into the pipeline, as the second tier of cluster members. */
export class Tier implements SecondTier {
  readonly meter: Meter;
  private readonly links: Links;
  /** Values from `set` on their way to the store, by id. Each resolves to the link if that could not be reached. */
  private readonly puts = new Map<string, Promise<Link | undefined>>();

  constructor(readonly store: Store) {
    this.links = new Links(store);
    this.meter = this.links.meter;
  }

  loaderFor(run: Run, seize: boolean): Loader {
    const address = this.addressOf(run);
    const after = this.puts.get(address.id) ?? this.links.ready();
    return new Load(this.links, run, address, { seize, after });
  }

  answered(): Promise<unknown> | undefined {
    return this.links.answered();
  }

  put(run: Run, value: unknown): Terms {
    const address = this.addressOf(run);
    const { id, ownTags, impliedTags } = address;
    const link = this.links.linkFor(id);
    const { ttl } = run.judge(value);
    const basis = run.frame.basis();
    const entry =
      ttl > 0 && basis?.isCurrent() !== false && !run.privacy()
        ? pack(this.store, run.call, value, ttl)
        : undefined;
    if (entry) {
      const tags = [...(basis ? tagsOf(basis) : []), ...entry.tags, ...ownTags, ...impliedTags];
      const put = this.write(link, id, new Basis(tags, run.since), entry).finally(() => {
        if (this.puts.get(id) === put) this.puts.delete(id);
      });
      this.puts.set(id, put);
    }
    const mayKeep = run.call.member.options.local && link.trustsMemory();
    return { ttl: mayKeep ? ttl : 0, guard: new Claim(link, address, run.since) };
  }

  delete(cache: Cache, key: Key | undefined, isWhole: boolean): readonly string[] {
    const named = cache as NamedCache;
    const tags = isWhole ? [cacheTag(named)] : tagsToDelete(this.store, named, key);
    invalidateHere(tags);
    this.publish(tags);
    return tags;
  }

  publish(tags: readonly string[]): void {
    this.links.publish(tags);
  }

  async propagated(): Promise<void> {
    const [, ...unreached] = await NativePromise.all([this.links.propagated(), ...this.puts.values()]);
    const link = unreached.find(Boolean);
    if (link) throw link.unreachable();
  }

  availability(): number {
    return this.links.availability();
  }

  detach(): void {
    void this.links.closing();
  }

  private addressOf({ call }: Run): Address {
    return addressIn(this.store, call.shelf as NamedCache, call.key);
  }

  /** Under a lease like any write, so that a command which arrives late cannot undo an invalidation. */
  private async write(link: Link, id: string, basis: Basis, entry: StoredEntry): Promise<Link | undefined> {
    const tags = basis.parts as string[];
    await this.links.ready();
    const release = ({ lease }: { lease?: string | undefined }): void =>
      void (lease && new Lease(link, id, lease).release());
    const found = await link.ask(() => link.store.read({ id, tags, maxAge: 0, seize: true }), release);
    const lease = found?.lease && new Lease(link, id, found.lease);
    const accepted = lease ? await lease.write(tags, basis.isCurrent() ? entry : undefined) : undefined;
    return accepted === undefined ? link : undefined;
  }
}
