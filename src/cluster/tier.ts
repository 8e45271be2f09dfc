import { invalidateHere } from '../dependencies/invalidate';
import { tagsIn } from '../dependencies/tag-index';
import { TagSet } from '../dependencies/tag-set';
import { isPrivate } from '../kernel/run';
import type { Outcome, Run } from '../kernel/steps';
import type { Key } from '../keys/key';
import type { Definition, Layer } from '../member/definition';
import type { SecondTier } from '../member/second-tier';
import type { Meter } from '../observe/meter';
import type { Cache } from '../storage/cache';
import type { NamedCache } from '../storage/scopes';
import { NativePromise } from '../support/async';
import { ignore } from '../support/values';
import { type Address, addressIn, cacheTag, tagsToDelete } from './address';
import { pack, ttlOf } from './entries';
import { Fence } from './fence';
import { Lease } from './lease';
import type { Link } from './link';
import { Links } from './links';
import { Load } from './load';
import type { Store, StoredEntry } from './store';

/** Plugs a store in, as the second tier of cluster members. */
export class Tier implements SecondTier {
  readonly meter: Meter;
  private readonly links: Links;
  /** Values from `set` on their way to the store, by id. Each resolves to the link if that could not be reached. */
  private readonly puts = new Map<string, Promise<Link | undefined>>();

  constructor(readonly store: Store) {
    this.links = new Links(store);
    this.meter = this.links.meter;
  }

  readonly layer: Layer = (next, member) =>
    member.isPortable && {
      answer(call) {
        call.skipsMemory = !member.options.local;
        return next.answer(call);
      },
      miss(call, run) {
        if (run?.loader instanceof Load) call.isVouchedFor = run.loader.admit();
        return next.miss(call, run);
      },
      begin: (run) => {
        if (!run.storage || run.call.purpose === 'set') return next.begin(run);
        const address = this.addressOf(run);
        return new Load(
          this.links,
          member,
          next,
          run,
          address,
          this.puts.get(address.id) ?? this.links.ready(),
        );
      },
      // A value from `set` that was deleted while it was awaited must not reach the store either.
      settle: (run, outcome) =>
        next.settle(
          run,
          run.call.purpose === 'set' && !outcome.failed && run.hasSlot()
            ? this.put(member, run, outcome)
            : outcome,
        ),
    };

  answered(): Promise<unknown> | undefined {
    return this.links.answered();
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

  /** Sends on a value from `cacheOf().set`, and returns the outcome for memory. */
  private put(member: Definition, run: Run, outcome: Outcome): Outcome {
    const address = this.addressOf(run);
    const { id, ownTags, impliedTags } = address;
    const link = this.links.linkFor(id);
    const ttl = ttlOf(outcome);
    const entry =
      ttl > 0 &&
      run.isCurrent() &&
      !isPrivate(run) &&
      pack(this.store, member, outcome.value, ttl, run.frame);
    if (entry) {
      const tags = [...tagsIn(run.frame.tags()), ...entry.tags, ...ownTags, ...impliedTags];
      const put = this.write(link, id, tags, new TagSet(tags, run.since), entry).finally(() => {
        if (this.puts.get(id) === put) this.puts.delete(id);
      });
      this.puts.set(id, put);
    }
    run.loader = { load: ignore, fence: new Fence(link, address, run.since) };
    return { ...outcome, isUnkept: !member.options.local || !link.trustsMemory() };
  }

  private addressOf({ call }: Run): Address {
    return addressIn(this.store, call.storage as NamedCache, call.key);
  }

  /** Under a lease like any write, so that a command which arrives late cannot undo an invalidation. */
  private async write(
    link: Link,
    id: string,
    tags: string[],
    set: TagSet,
    entry: StoredEntry,
  ): Promise<Link | undefined> {
    await this.links.ready();
    const release = ({ lease }: { lease?: string | undefined }): void =>
      void (lease && new Lease(link, id, lease).release());
    const found = await link.ask(() => link.store.read({ id, tags, maxAge: 0, seize: true }), release);
    const lease = found?.lease && new Lease(link, id, found.lease);
    const accepted = lease ? await lease.write(tags, set.isCurrent() ? entry : undefined) : undefined;
    return accepted === undefined ? link : undefined;
  }
}
