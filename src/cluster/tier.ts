import { invalidateHere } from '../dependencies/invalidate';
import { tagsIn } from '../dependencies/tag-index';
import { TagSet } from '../dependencies/tag-set';
import { isPrivate } from '../kernel/run';
import type { Outcome, Run } from '../kernel/steps';
import type { Key } from '../keys/key';
import type { Layer } from '../member/definition';
import type { SecondTier } from '../member/second-tier';
import type { NamedCache } from '../storage/scopes';
import { NativePromise } from '../support/async';
import {
  type Address,
  addressIn,
  cacheTag,
  copyTags,
  Fence,
  keyTag,
  ownTagsOf,
  tagsToDelete,
} from './address';
import { memberOf, pack, ttlOf } from './entries';
import { Lease } from './lease';
import type { Link } from './link';
import { Links } from './links';
import { Load } from './load';
import type { StoredEntry } from './store';

/** It resolves to the link if that could not be reached. */
type Put = Promise<Link | undefined>;

/** Plugs a store in, as the second tier of cluster members. */
export class Tier extends Links implements SecondTier {
  /** Values from `set` on their way to the store, by id. */
  private readonly puts = new Map<string, Put>();

  readonly layer: Layer = (next, member) =>
    member.isPortable && {
      answer: member.options.local
        ? next.answer
        : (call) => next.answer(Object.assign(call, { skipsMemory: true })),
      miss(call, run) {
        // The old value, which a call gets during a refresh, is then only in the store.
        if (run?.call.purpose === 'refresh' && !member.options.local) return next.miss(call, undefined);
        if (run?.loader instanceof Load) call.isVouchedFor = run.loader.admit(call);
        return next.miss(call, run);
      },
      begin: (run) => {
        if (!run.storage || run.call.purpose === 'set') return next.begin(run);
        const address = this.addressOf(run);
        return new Load(this, next, run, address, this.puts.get(address.id) ?? this.ready());
      },
      settle: (run, outcome) => {
        if (run.call.purpose === 'refresh' && !outcome.failed && run.loader instanceof Load)
          this.endOldCopies(run.loader);
        // A value from `set` that was deleted while it was awaited must not reach the store either.
        const isPut = run.call.purpose === 'set' && !outcome.failed && run.hasSlot();
        return next.settle(run, isPut ? this.put(run, outcome) : outcome);
      },
    };

  delete(cache: NamedCache, key: Key | undefined, isWhole: boolean): readonly string[] {
    const tags = isWhole ? [cacheTag(cache)] : tagsToDelete(this.store, cache, key);
    this.invalidate(tags);
    return tags;
  }

  async propagated(): Promise<void> {
    const [, ...unreached] = await NativePromise.all([this.invalidationsArrived(), ...this.puts.values()]);
    const link = unreached.find(Boolean);
    if (link) throw link.unreachable();
  }

  /** Processes hold copies of what a refresh was to replace. If the store did not take the new value, its entry goes too. */
  private endOldCopies({ run, address, isWritten }: Load): void {
    const tags = isWritten ? copyTags(address) : [keyTag(address.keyId)];
    // A call that has taken the slot may have read the old value from the store, and no process hears its own message.
    if (!run.hasSlot()) invalidateHere(tags);
    this.publish(tags);
  }

  /** Sends on a value from `cacheOf().set`, and returns the outcome for memory. */
  private put(run: Run, outcome: Outcome): Outcome {
    const address = this.addressOf(run);
    const { id } = address;
    const link = this.linkFor(id);
    const ttl = ttlOf(outcome);
    const entry = ttl > 0 && run.isCurrent() && !isPrivate(run) && pack(this.store, run, outcome.value, ttl);
    if (entry) {
      const tags = [...tagsIn(run.frame.tags()), ...entry.tags, ...ownTagsOf(address)];
      const put = this.write(id, tags, new TagSet(tags, run.since), entry).finally(() => {
        if (this.puts.get(id) === put) this.puts.delete(id);
      });
      this.puts.set(id, put);
    }
    run.fence = new Fence(link, address, run.since);
    return { ...outcome, isUnkept: !memberOf(run).options.local || !link.trustsMemory() };
  }

  private addressOf({ call }: Run): Address {
    return addressIn(this.store, call.storage as NamedCache, call.key);
  }

  /** Under a lease like any write, so that a command which arrives late cannot undo an invalidation. */
  private async write(id: string, tags: string[], set: TagSet, entry: StoredEntry): Put {
    const link = this.linkFor(id);
    await this.ready();
    const found = await Lease.read(link, id, () => link.store.read({ id, tags, maxAge: 0, seize: true }));
    const lease = found?.lease && new Lease(link, id, found.lease);
    const accepted = lease
      ? await lease.write({ own: tags }, set.isCurrent() ? entry : undefined)
      : undefined;
    return accepted === undefined ? link : undefined;
  }
}
